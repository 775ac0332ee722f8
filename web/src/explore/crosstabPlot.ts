import type { Plot } from "../charts/SeriesChart";
import { inTimeOrder, timeOf } from "../charts/timeline";
import { isCalendarType } from "../format/cells";
import type { Crosstab, Heading } from "./crosstab";
import { memberLabel } from "./labels";
import type { Axis, Member, Pivot } from "./pivot";
import type { Field, Star } from "./star";

function isTime(field: Field | undefined): boolean {
  return field?.grain !== undefined || isCalendarType(field?.type ?? "");
}

function innermost({ members }: Heading): Member {
  return members.at(-1) ?? null;
}

/** For each field, whether the headings differ in it. After a drill-down, the outer ones do not. */
function varying(headings: Heading[], fields: unknown[]): boolean[] {
  return fields.map((_, level) => new Set(headings.map(({ members }) => members[level])).size > 1);
}

function labelsOf(headings: Heading[], fields: (Field | undefined)[]): string[] {
  const varies = varying(headings, fields);
  return headings.map(({ members }) =>
    members
      .map((member, level) => memberLabel(member, fields[level]))
      .filter((_, level) => varies[level] === true || level === members.length - 1)
      .join(" · "),
  );
}

/** Whether a time alone tells the headings apart, as with year › month, and unlike region › month. */
function isTimeline(headings: Heading[], fields: (Field | undefined)[]): boolean {
  const varies = varying(headings, fields);
  return (
    isTime(fields.at(-1)) &&
    fields.every((field, level) => isTime(field) || !varies[level]) &&
    new Set(headings.map(innermost)).size === headings.length
  );
}

/** One measure at the finest level, without totals. */
export function crosstabPlot(crosstab: Crosstab, pivot: Pivot, star: Star, measure: number): Plot {
  const { name = "", type = "" } = crosstab.measures[measure] ?? {};
  const fieldsOn = (axis: Axis): (Field | undefined)[] => pivot[axis].map((id) => star.fields.get(id));
  const finest = (axis: Axis): Heading[] =>
    crosstab[axis].filter(({ members }) => members.length === pivot[axis].length);
  const [across, split]: [Axis, Axis] = pivot.rows.length > 0 ? ["rows", "columns"] : ["columns", "rows"];
  const isTimed = isTimeline(finest(across), fieldsOn(across));
  const categories = isTimed ? inTimeOrder(finest(across), innermost) : finest(across);
  const seriesNames = labelsOf(finest(split), fieldsOn(split));
  return {
    categories: labelsOf(categories, fieldsOn(across)),
    times: isTimed ? categories.flatMap((heading) => timeOf(innermost(heading)) ?? []) : undefined,
    series: finest(split).map((heading, position) => ({
      name: pivot[split].length > 0 ? (seriesNames[position] ?? "") : name,
      type,
      values: categories.map((category) => {
        const [row, column] = across === "rows" ? [category, heading] : [heading, category];
        return crosstab.valuesAt(row, column)?.[measure];
      }),
    })),
  };
}
