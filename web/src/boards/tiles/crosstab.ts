/** A pivot's or a heat map's rows, arranged under their headings. */

import { type Cell, cellOrder, cellText } from "../../format/cells";
import { memberLabel } from "../columns";
import type { PivotSort } from "../link";
import type { Tile } from "../types";
import type { Answer } from "./answer";

export interface Heading {
  key: string;
  cells: Cell[];
  labels: string[];
}

export interface Crosstab {
  /** How many of the `by` columns go down. */
  depth: number;
  rows: Heading[];
  /** Empty if no column goes across. */
  columns: Heading[];
  /** One value for each measure. An absent heading stands for the total. */
  valuesAt: (rowKey: string | undefined, columnKey: string | undefined) => Cell[] | undefined;
}

export function acrossOf({ kind, by = [], across }: Tile): number {
  return kind === "heatmap" ? 1 : Math.min(by.length, across ?? (by.length > 1 ? 1 : 0));
}

/** Headings are in ascending order. */
export function crosstabOf(tile: Tile, answer: Answer): Crosstab {
  const width = tile.by?.length ?? 0;
  const depth = width - acrossOf(tile);
  const types = answer.columns.map(({ type }) => type);

  const headings = (start: number, end: number, totals: Cell[][] = []): Heading[] => {
    if (start === end) return [];
    const found = [
      ...answer.rows.map((row) => row.slice(start, end)),
      ...totals.map((row) => row.slice(0, end - start)),
    ];
    const orders = types.slice(start, end).map(cellOrder);
    const label = (cell: Cell, level: number): string =>
      memberLabel(cell, types[start + level] ?? "", start + level === 0 ? tile.grain : undefined);
    return [...new Map(found.map((cells) => [cellText(cells), cells]))]
      .map(([key, cells]) => ({ key, cells, labels: cells.map(label) }))
      .sort((a, b) => orders.map((order, at) => order(a.cells[at] ?? null, b.cells[at] ?? null)).find(Boolean) ?? 0);
  };

  const values = new Map<string, Cell[]>();
  const put = (rows: Cell[][] | undefined, down: number, across: number): void => {
    for (const row of rows ?? []) {
      values.set(cellText(row.slice(0, down)) + cellText(row.slice(down, down + across)), row.slice(down + across));
    }
  };
  put(answer.total, 0, 0);
  put(answer.row_totals, depth, 0);
  put(answer.column_totals, 0, width - depth);
  put(answer.rows, depth, width - depth);

  return {
    depth,
    rows: headings(0, depth, answer.row_totals),
    columns: headings(depth, width, answer.column_totals),
    valuesAt: (rowKey = "[]", columnKey = "[]") => values.get(rowKey + columnKey),
  };
}

/** A top N is ranked by the first measure, unless the tile says otherwise. */
export function ownSort({ sort, limit, by = [], measures = [] }: Tile): PivotSort {
  return sort ?? (limit === undefined ? { by: by[0] ?? "" } : { by: measures[0] ?? "", descending: true });
}

/** The row headings to show. A sort by a measure picks the top N anew, and one by a heading only orders them. */
export function sortedRows(
  tile: Tile,
  answer: Answer,
  { rows, depth, valuesAt }: Crosstab,
  sort: PivotSort,
): Heading[] {
  const { by = [], measures = [] } = tile;
  const sorted = (headings: Heading[], { by: name, descending, at }: PivotSort): Heading[] => {
    const measure = measures.indexOf(name);
    const level = by.slice(0, depth).indexOf(name);
    if (measure < 0 && level < 0) return headings;
    const order = cellOrder(answer.columns[measure < 0 ? level : by.length + measure]?.type ?? "");
    return headings
      .map((row) => ({ row, value: (measure < 0 ? row.cells[level] : valuesAt(row.key, at)?.[measure]) ?? null }))
      .sort(({ value: a }, { value: b }) => (descending && a !== null && b !== null ? order(b, a) : order(a, b)))
      .map(({ row }) => row);
  };
  if (tile.limit === undefined) return sorted(rows, sort);
  return sorted(sorted(rows, measures.includes(sort.by) ? sort : ownSort(tile)).slice(0, tile.limit), sort);
}
