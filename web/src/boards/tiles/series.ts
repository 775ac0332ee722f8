/** A series tile's rows, as lines along an axis. */

import { approximate, type Cell, cellOrder, cellText, isCalendarType, isNumericType } from "../../format/cells";
import { DAY, GRAIN_LENGTH, periodEnd, timeOf, timeValue } from "../calendar";
import { memberLabel, memberOf } from "../columns";
import type { Filter, Tile } from "../types";
import type { Answer } from "./answer";

export interface Point {
  /** Milliseconds on a time axis, the value on one of numbers, and else the position. */
  x: number;
  cell: Cell;
  /** Whether periods with no rows lie between this point and the one before. */
  afterGap: boolean;
}

export interface Line {
  /** Its value of the second `by`, if there is one. */
  member: Cell;
  label: string;
  /** The measures at each point's `x`. */
  values: Map<number, Cell[]>;
}

export interface Series {
  axis: "time" | "value" | "category";
  type: string;
  points: Point[];
  lines: Line[];
  /** With those that are left out. */
  lineCount: number;
}

/** More than this many usual steps is a gap. It leaves room for long months. */
const GAP = 1.5;

function usualStep(xs: number[]): number {
  const steps = xs.slice(1).map((x, index) => x - (xs[index] ?? x));
  return steps.sort((a, b) => a - b)[Math.floor((steps.length - 1) / 2)] ?? Infinity;
}

/** Keeps the `mostLines` largest lines. A row whose place on the axis is NULL cannot be drawn. */
export function seriesOf({ by = [], grain }: Tile, { columns, rows }: Answer, mostLines: number): Series {
  const type = columns[0]?.type ?? "";
  const axis = isCalendarType(type) ? "time" : isNumericType(type) ? "value" : "category";
  const positions = new Map<string | null, number>();
  const cells = new Map<number, Cell>();
  const place = (cell: Cell): number => {
    if (axis === "time") {
      // When the clocks go back, two instants have one time. Both are drawn.
      const time = timeOf(cellText(cell));
      return cells.has(time) && cells.get(time) !== cell ? time + 1 : time;
    }
    if (axis === "value") return approximate(cell) ?? NaN;
    if (!positions.has(memberOf(cell))) positions.set(memberOf(cell), positions.size);
    return positions.get(memberOf(cell)) ?? NaN;
  };

  const splitType = columns[1]?.type ?? "";
  const lines = new Map<string | null, Line & { size: number }>();
  for (const row of rows) {
    const x = place(row[0] ?? null);
    if (Number.isNaN(x)) continue;
    cells.set(x, row[0] ?? null);
    const member = by.length > 1 ? (row[1] ?? null) : null;
    const line = lines.get(memberOf(member)) ?? {
      member,
      label: memberLabel(member, splitType),
      values: new Map<number, Cell[]>(),
      size: 0,
    };
    line.values.set(x, row.slice(by.length));
    line.size += Math.abs(approximate(row[by.length] ?? null) ?? 0);
    lines.set(memberOf(member), line);
  }

  const xs = [...cells.keys()].sort((a, b) => a - b);
  const step = grain && axis === "time" ? GRAIN_LENGTH[grain] : usualStep(xs);
  const order = cellOrder(splitType);
  return {
    axis,
    type,
    points: xs.map((x, index) => ({ x, cell: cells.get(x) ?? null, afterGap: x - (xs[index - 1] ?? x) > GAP * step })),
    // By name, so that a line keeps its colour when its rank changes.
    lines: [...lines.values()]
      .sort((a, b) => b.size - a.size)
      .slice(0, mostLines)
      .sort((a, b) => order(a.member, b.member)),
    lineCount: lines.size,
  };
}

/** The index of the point that is closest to `x`. */
export function nearest(points: Point[], x: number): number {
  const after = points.findIndex((point) => point.x >= x);
  if (after <= 0) return after === 0 ? 0 : points.length - 1;
  return x - (points[after - 1]?.x ?? x) < (points[after]?.x ?? x) - x ? after - 1 : after;
}

/** The filter that keeps the points from one index to another, both included. */
export function spanFilter({ by = [], grain }: Tile, { axis, type, points }: Series, ends: [number, number]): Filter {
  const column = by[0] ?? "";
  const span = points.slice(Math.min(...ends), Math.max(...ends) + 1);
  const [first] = span;
  const last = span.at(-1);
  if (axis === "category" || !first || !last) return { column, in: span.map(({ cell }) => memberOf(cell)) };
  if (axis === "time" && (grain || type === "DATE")) {
    const end = Math.max(periodEnd(last.x, grain ?? "day"), type === "DATE" ? last.x + DAY : 0);
    return { column, from: timeValue(first.x), to: timeValue(end) };
  }
  const from = cellText(first.cell);
  const next = points[Math.max(...ends) + 1];
  if (next) return { column, from, to: cellText(next.cell) };
  if (axis === "time") return { column, from, to: timeValue(last.x + 1000) };
  return type.includes("INT") ? { column, from, to: String(BigInt(cellText(last.cell)) + 1n) } : { column, from };
}
