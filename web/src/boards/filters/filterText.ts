import { isCalendarType } from "../../format/cells";
import { counted } from "../../format/quantities";
import { onClocksOf, periodLabel, timeLabel } from "../calendar";
import { memberLabel } from "../columns";
import type { Filter, Value } from "../types";

function listText(values: Value[], type: string, most: number): string {
  // "And 1 more" is no shorter than that one.
  const named = values.slice(0, values.length === most + 1 ? undefined : most).map((value) => memberLabel(value, type));
  const rest = values.length - named.length;
  return rest > 0 ? `${named.join(", ")} and ${rest} more` : named.join(", ") || "nothing";
}

function rangeText({ from, to }: Filter, type: string): string | undefined {
  const [start, end] = [from?.toString(), to?.toString()];
  if (isCalendarType(type)) {
    if (start !== undefined && end !== undefined) return periodLabel(start, end);
    if (start !== undefined) return `from ${timeLabel(start)}`;
    return end === undefined ? undefined : `before ${timeLabel(end)}`;
  }
  if (start !== undefined && end !== undefined) return `${start} to under ${end}`;
  if (start !== undefined) return `at least ${start}`;
  return end === undefined ? undefined : `under ${end}`;
}

/** With the ends of its range as the board's clocks show them, for people to read and edit. */
export function inZone(filter: Filter, type: string, zone = "UTC"): Filter {
  if (!isCalendarType(type)) return filter;
  const shown = (end: Filter["from"]): Filter["from"] => (typeof end === "string" ? onClocksOf(zone, end) : end);
  return { ...filter, from: shown(filter.from), to: shown(filter.to) };
}

/** What a filter asks of its column, such as "not East, West". */
export function filterText(filter: Filter, type: string, mostNamed = 3): string {
  const { last, contains } = filter;
  const parts = [
    filter.in && listText(filter.in, type, mostNamed),
    filter.not_in && `not ${listText(filter.not_in, type, mostNamed)}`,
    contains !== undefined && `contains “${contains}”`,
    rangeText(filter, type),
    last && `last ${last.count === 1 ? last.unit : counted(last.count, last.unit)}`,
  ];
  return `${parts.filter(Boolean).join(", ") || "anything"}${filter.or_null ? ", or NULL" : ""}`;
}
