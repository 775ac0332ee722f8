/** What the user has picked, as the link holds it, and the moves from one pivot to the next. */

import type { Star } from "./star";

export const AGGREGATES = ["sum", "avg", "min", "max", "count", "distinct"] as const;
export type Aggregate = (typeof AGGREGATES)[number];
export type Axis = "rows" | "columns";

/** A value of a field as text, with all its digits. */
export type Member = string | null;

export interface Measure {
  aggregate: Aggregate;
  /** Absent in the count of rows. */
  field?: string;
}

/** It keeps the listed members, or else a range that includes its ends. */
export interface Filter {
  field: string;
  members?: Member[];
  from?: string;
  to?: string;
  /** The field of the drill-down that set this filter. The filter goes when that field does. */
  drill?: string;
}

export interface Sort {
  /** A position among the pivot's measures. Without it, the headings themselves are sorted. */
  measure?: number;
  descending: boolean;
}

export interface Pivot {
  measures: Measure[];
  rows: string[];
  columns: string[];
  filters: Filter[];
  /** The order of the rows under each outer heading. */
  sort?: Sort;
  /** How many of those to keep. */
  top?: number;
}

const FIRST_PIVOT: Pivot = { measures: [{ aggregate: "count" }], rows: [], columns: [], filters: [] };

function isUsable({ measures, rows, columns, filters }: Pivot, { fields }: Star): boolean {
  const isText = (value: unknown): boolean => typeof value === "string";
  const isMeasure = ({ aggregate, field }: Measure): boolean =>
    field === undefined ? aggregate === "count" : AGGREGATES.includes(aggregate) && fields.has(field);
  const isFilter = ({ field, members = [], from = "", to = "" }: Filter): boolean =>
    fields.has(field) && isText(from) && isText(to) && members.every((member) => member === null || isText(member));
  return measures.every(isMeasure) && filters.every(isFilter) && rows.concat(columns).every((id) => fields.has(id));
}

function hasUsableOrder({ measures, sort, top = 1 }: Pivot): boolean {
  const measure = sort?.measure;
  const isKnown = measure === undefined || (Number.isInteger(measure) && measure in measures);
  return isKnown && Number.isSafeInteger(top) && top > 0;
}

/** Undefined if the link is damaged, or names a field that is gone. */
export function readPivot(linked: string | null, star: Star): Pivot | undefined {
  if (linked === null) return FIRST_PIVOT;
  try {
    const pivot = JSON.parse(linked) as Pivot;
    const hasAxes = Array.isArray(pivot.rows) && Array.isArray(pivot.columns);
    return hasAxes && isUsable(pivot, star) && hasUsableOrder(pivot) ? pivot : undefined;
  } catch {
    return undefined;
  }
}

/** Narrows the pivot to one heading, given by its members from the outermost in, and splits that by `field`. */
export function drillDown(pivot: Pivot, axis: Axis, members: Member[], field: string): Pivot {
  const narrowing = pivot[axis]
    .slice(0, members.length)
    .map((outer, level) => ({ field: outer, members: [members[level] ?? null], drill: field }))
    .filter(
      ({ field: outer }) => !pivot.filters.some((filter) => filter.drill !== undefined && filter.field === outer),
    );
  return { ...pivot, [axis]: [...pivot[axis], field], filters: [...pivot.filters, ...narrowing] };
}

export function withoutField(pivot: Pivot, axis: Axis, field: string): Pivot {
  const filters = pivot.filters.filter(({ drill }) => drill !== field);
  return { ...pivot, [axis]: pivot[axis].filter((id) => id !== field), filters };
}

/** The sort stays with its measure. If that is the one that goes, so do the sort and the top N. */
export function withoutMeasure(pivot: Pivot, index: number): Pivot {
  const { sort } = pivot;
  const rest = { ...pivot, measures: pivot.measures.toSpliced(index, 1) };
  if (sort?.measure === undefined || sort.measure < index) return rest;
  if (sort.measure === index) return { ...rest, sort: undefined, top: undefined };
  return { ...rest, sort: { ...sort, measure: sort.measure - 1 } };
}

/** Unless the user has chosen an order, the top rows are those with the most of the first measure. */
export function withTop(pivot: Pivot, top: number | undefined): Pivot {
  const sort = pivot.sort ?? (top === undefined ? undefined : { measure: 0, descending: true });
  return { ...pivot, sort, top };
}

/** Removes the axis's innermost field, which undoes a drill-down. */
export function rollUp(pivot: Pivot, axis: Axis): Pivot {
  const innermost = pivot[axis].at(-1);
  return innermost === undefined ? pivot : withoutField(pivot, axis, innermost);
}
