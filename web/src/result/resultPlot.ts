import type { Result } from "../api/queries";
import type { Plot } from "../charts/SeriesChart";
import { inTimeOrder, timeOf } from "../charts/timeline";
import { type Cell, cellText, isCalendarType, isNumericType } from "../format/cells";

/** Column positions. Without `x`, rows are numbered. */
export interface Axes {
  x: number | undefined;
  y: number;
  split: number | undefined;
}

const MOST_SPLIT_VALUES = 10;
/** More than any chart shows, and few enough to keep a split of a large result small. */
const MOST_PLOTTED_ROWS = 100_000;
const MOST_PLOTTED_SERIES = 200;

/** Measures usually come last in a SELECT; failing that, they are the largest numbers. */
export function guessAxes({ columns, rows }: Pick<Result, "columns" | "rows">): Axes | undefined {
  const positions = columns.map((_, position) => position);
  const numeric = positions.filter((position) => isNumericType(columns[position]?.type ?? ""));
  const distinct = (position: number): number =>
    new Set(rows.slice(0, 2000).map((row) => cellText(row[position] ?? null))).size;
  const last = columns.length - 1;
  const y = numeric.includes(last) ? last : numeric.toSorted((a, b) => distinct(b) - distinct(a))[0];
  if (y === undefined) return undefined;
  const [first, second] = positions.filter((position) => position !== y);
  if (first === undefined || second === undefined || distinct(first) === Math.min(rows.length, 2000)) {
    return { x: first, y, split: undefined };
  }
  if (distinct(second) <= MOST_SPLIT_VALUES) return { x: first, y, split: second };
  if (distinct(first) <= MOST_SPLIT_VALUES) return { x: second, y, split: first };
  return { x: first, y, split: undefined };
}

/** Never adds values up, which would be wrong for an average: rows that would collide get a category each. */
export function plotOf({ columns, rows }: Pick<Result, "columns" | "rows">, { x, y, split }: Axes): Plot {
  const { name = "", type = "" } = columns[y] ?? {};
  const isTimed = x !== undefined && isCalendarType(columns[x]?.type ?? "");
  const ordered = isTimed ? inTimeOrder(rows, (row) => row[x] ?? null) : rows;
  const categories: string[] = [];
  const latestSlot = new Map<string, number>();
  const series = new Map<string, Cell[]>();
  for (const [number, row] of ordered.slice(0, MOST_PLOTTED_ROWS).entries()) {
    const category = x === undefined ? String(number + 1) : cellText(row[x] ?? null);
    const seriesName = split === undefined ? name : cellText(row[split] ?? null);
    if (!series.has(seriesName) && series.size >= MOST_PLOTTED_SERIES) continue;
    const values = series.get(seriesName) ?? [];
    series.set(seriesName, values);
    let slot = latestSlot.get(category);
    if (slot === undefined || slot in values) {
      slot = categories.push(category) - 1;
      latestSlot.set(category, slot);
    }
    values[slot] = row[y] ?? null;
  }
  return {
    categories,
    times: isTimed ? categories.flatMap((category) => timeOf(category) ?? []) : undefined,
    series: [...series].map(([seriesName, values]) => ({ name: seriesName, type, values })),
  };
}
