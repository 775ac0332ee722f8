/** The result of a pivot's SQL, arranged by row and column. */

import type { Result } from "../api/queries";
import type { Plot } from "../charts/SeriesChart";
import { type Cell, cellOrder, cellText } from "../format/cells";
import { memberLabel } from "./labels";
import type { Axis, Member, Pivot } from "./pivot";
import type { Star } from "./star";

/** A row or column. With fewer members than its axis has fields it is a subtotal, and with none the total. */
export interface Heading {
  key: string;
  members: Member[];
}

export interface Crosstab extends Record<Axis, Heading[]> {
  measures: Result["columns"];
  /** One for each measure, or undefined where no fact row falls. */
  valuesAt: (row: Heading, column: Heading) => Cell[] | undefined;
}

export function memberOf(cell: Cell): Member {
  return cell === null ? null : cellText(cell);
}

/** A subtotal comes before its rows and after its columns. The total comes last. */
function ordered(headings: Map<string, Heading>, types: string[], axis: Axis): Heading[] {
  const orders = types.map(cellOrder);
  return [...headings.values()].sort(({ members: a }, { members: b }) => {
    for (const [level, order] of orders.slice(0, Math.min(a.length, b.length)).entries()) {
      const [left = null, right = null] = [a[level], b[level]];
      // The collation takes "01" and "1" for equal, but their rows must not mingle.
      if (left !== right) return order(left, right) || (String(left) < String(right) ? -1 : 1);
    }
    const outerFirst = axis === "rows" && a.length > 0 && b.length > 0;
    return outerFirst ? a.length - b.length : b.length - a.length;
  });
}

export function crosstabOf(pivot: Pivot, result: Pick<Result, "columns" | "rows">): Crosstab {
  const fieldCount = pivot.rows.length + pivot.columns.length;
  const flagsStart = fieldCount + pivot.measures.length;
  const spans = { rows: [0, pivot.rows.length], columns: [pivot.rows.length, fieldCount] } as const;
  const headings = { rows: new Map<string, Heading>(), columns: new Map<string, Heading>() };
  const values = new Map<string, Cell[]>();

  for (const row of result.rows) {
    const keys = (["rows", "columns"] as const).map((axis) => {
      const [start, end] = spans[axis];
      const members = row
        .slice(start, end)
        .filter((_, level) => Number(row[flagsStart + start + level]) === 0)
        .map(memberOf);
      const key = JSON.stringify(members);
      headings[axis].set(key, { key, members });
      return key;
    });
    values.set(keys.join(""), row.slice(fieldCount, flagsStart));
  }

  const types = result.columns.map(({ type }) => type);
  return {
    rows: ordered(headings.rows, types.slice(...spans.rows), "rows"),
    columns: ordered(headings.columns, types.slice(...spans.columns), "columns"),
    measures: result.columns.slice(fieldCount, flagsStart),
    valuesAt: (row, column) => values.get(row.key + column.key),
  };
}

/** One measure at the finest level, without totals. */
export function crosstabPlot(crosstab: Crosstab, pivot: Pivot, star: Star, measure: number): Plot {
  const { name = "", type = "" } = crosstab.measures[measure] ?? {};
  const finest = (axis: Axis): Heading[] =>
    crosstab[axis].filter(({ members }) => members.length === pivot[axis].length);
  const labelsOn = (axis: Axis): string[] => {
    const headings = finest(axis);
    // After a drill-down, the outer members are the same throughout and say nothing.
    const varies = pivot[axis].map((_, level) => new Set(headings.map(({ members }) => members[level])).size > 1);
    return headings.map(({ members }) =>
      members
        .map((member, level) => memberLabel(member, star.fields.get(pivot[axis][level] ?? "")))
        .filter((_, level) => varies[level] === true || level === members.length - 1)
        .join(" · "),
    );
  };
  const [across, split]: [Axis, Axis] = pivot.rows.length > 0 ? ["rows", "columns"] : ["columns", "rows"];
  const [categories, seriesNames] = [finest(across), labelsOn(split)];
  return {
    categories: labelsOn(across),
    series: finest(split).map((heading, position) => ({
      name: pivot[split].length > 0 ? (seriesNames[position] ?? "") : name,
      type,
      values: categories.map(
        (category) =>
          (across === "rows" ? crosstab.valuesAt(category, heading) : crosstab.valuesAt(heading, category))?.[
            measure
          ] ?? null,
      ),
    })),
  };
}
