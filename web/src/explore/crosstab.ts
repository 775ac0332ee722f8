/** The result of a pivot's SQL, arranged by row and column. */

import type { Result } from "../api/queries";
import { type Cell, cellText } from "../format/cells";
import { byMember, byValue, ordered } from "./ordering";
import type { Axis, Member, Pivot } from "./pivot";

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
  const measures = result.columns.slice(fieldCount, flagsStart);
  const { measure, descending = false } = pivot.sort ?? {};
  const rowTypes = types.slice(...spans.rows);
  const totalOf = (members: Member[]): Cell[] | undefined => values.get(`${JSON.stringify(members)}[]`);
  const rowOrder =
    measure === undefined
      ? byMember(rowTypes, descending)
      : byValue(
          (members) => totalOf(members)?.[measure] ?? null,
          measures[measure]?.type ?? "",
          descending,
          byMember(rowTypes),
        );
  return {
    rows: ordered([...headings.rows.values()], "rows", rowOrder),
    columns: ordered([...headings.columns.values()], "columns", byMember(types.slice(...spans.columns))),
    measures,
    valuesAt: (row, column) => values.get(row.key + column.key),
  };
}
