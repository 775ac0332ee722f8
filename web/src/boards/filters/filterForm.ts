/** A filter as the fields of its dialog hold it. */

import { isCalendarType, isNumericType } from "../../format/cells";
import { DAY, timeOf, timeValue } from "../calendar";
import { memberOf } from "../columns";
import type { Filter, Grain } from "../types";

export type FilterKind = "Relative" | "Range" | "Include" | "Exclude" | "Contains";

export interface FilterForm {
  kind: FilterKind;
  members: (string | null)[];
  contains: string;
  from: string;
  /** For a DATE, the last day that is included. Else the first value that is not. */
  to: string;
  count: string;
  unit: Grain;
  anchor: "now" | "latest";
  orNull: boolean;
}

/** The first is what a new filter starts as. */
export function kindsFor(type: string): [FilterKind, ...FilterKind[]] {
  if (isCalendarType(type)) return ["Relative", "Range", "Include", "Exclude"];
  if (isNumericType(type)) return ["Include", "Exclude", "Range"];
  return type === "VARCHAR" ? ["Include", "Exclude", "Contains"] : ["Include", "Exclude"];
}

function kindOf(filter: Filter, type: string): FilterKind {
  if (filter.last) return "Relative";
  if (filter.in) return "Include";
  if (filter.not_in) return "Exclude";
  if (filter.contains !== undefined) return "Contains";
  return filter.from !== undefined || filter.to !== undefined ? "Range" : kindsFor(type)[0];
}

/** As a date or datetime-local input takes it. */
function inputText(bound: Filter["from"], type: string, shift = 0): string {
  const time = timeOf(String(bound));
  if (!isCalendarType(type) || Number.isNaN(time)) return bound?.toString() ?? "";
  return type === "DATE"
    ? new Date(time + shift).toISOString().slice(0, 10)
    : new Date(time).toISOString().slice(0, 19);
}

function boundOf(text: string, type: string, shift = 0): string | undefined {
  const time = timeOf(text);
  if (!isCalendarType(type) || Number.isNaN(time)) return text || undefined;
  return timeValue(type === "DATE" ? time + shift : time);
}

export function formOf(filter: Filter, type: string): FilterForm {
  const { last } = filter;
  return {
    kind: kindOf(filter, type),
    members: (filter.in ?? filter.not_in ?? []).map(memberOf),
    contains: filter.contains ?? "",
    from: inputText(filter.from, type),
    to: inputText(filter.to, type, -DAY),
    count: String(last?.count ?? 30),
    unit: last?.unit ?? "day",
    anchor: last ? (last.anchor ?? "now") : "latest",
    orNull: filter.or_null ?? false,
  };
}

/** Undefined while the form asks for nothing. */
export function filterOf(column: string, form: FilterForm, type: string): Filter | undefined {
  const { kind, members, contains, unit, anchor } = form;
  const base = form.orNull ? { column, or_null: true } : { column };
  switch (kind) {
    case "Include":
      return members.length > 0 ? { ...base, in: members } : undefined;
    case "Exclude":
      return members.length > 0 ? { ...base, not_in: members } : undefined;
    case "Contains":
      return contains ? { ...base, contains } : undefined;
    case "Range":
      return form.from || form.to
        ? { ...base, from: boundOf(form.from, type), to: boundOf(form.to, type, DAY) }
        : undefined;
    case "Relative":
      return Number(form.count) >= 1 ? { ...base, last: { count: Number(form.count), unit, anchor } } : undefined;
  }
}
