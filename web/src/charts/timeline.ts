/** Dates on an axis. Times are milliseconds since 1970, and are drawn in UTC, so that a wall-clock time stays as written. */

import type { Cell } from "../format/cells";

export const DAY = 86_400_000;
export const YEAR = 366 * DAY;
/** Four days pass between the working days around a long weekend, and that is no gap. */
const LONG_GAP_STEPS = 4.5;
/** Nor is a pause that takes a few pixels, such as each night in a year of hours. */
const LONG_GAP_SHARE = 1 / 200;

/** Of a year, a date or a timestamp as the server writes it. Null for NULL, and for a time beyond a JavaScript Date. */
export function timeOf(cell: Cell): number | null {
  if (typeof cell !== "string") return null;
  const [, sign, year, day = "-01-01", clock = "00:00:00", zone = "Z"] =
    /^([+-]?)(\d+)(-\d\d-\d\d)?(?:T([\d:.]+)(Z|[+-]\d\d:\d\d)?)?$/.exec(cell) ?? [];
  if (year === undefined) return null;
  const time = Date.parse(`${sign === "-" ? "-" : "+"}${year.padStart(6, "0")}${day}T${clock}${zone}`);
  return Number.isNaN(time) ? null : time;
}

/** The earliest first, and those without a time last. */
export function inTimeOrder<T>(items: T[], cellOf: (item: T) => Cell): T[] {
  return items
    .map((item) => ({ item, time: timeOf(cellOf(item)) ?? Number.MAX_SAFE_INTEGER }))
    .sort((a, b) => a.time - b.time)
    .map(({ item }) => item);
}

/** The longest pause that a line may cross, judged by the usual step between the ascending `times`. */
export function longestJoined(times: number[]): number {
  const steps = times.flatMap((time, index) => time - (times[index - 1] ?? time) || []).sort((a, b) => a - b);
  const usual = steps[Math.floor((steps.length - 1) / 2)] ?? Infinity;
  const span = (times.at(-1) ?? 0) - (times[0] ?? 0);
  return Math.max(usual * LONG_GAP_STEPS, span * LONG_GAP_SHARE);
}

/** The least distance between ticks, so that days get no ticks for hours, nor months for days. */
export function finestTick(times: number[]): number {
  if (times.some((time) => time % DAY !== 0)) return 0;
  const dates = times.map((time) => new Date(time));
  if (dates.some((date) => date.getUTCDate() !== 1)) return DAY;
  return dates.some((date) => date.getUTCMonth() !== 0) ? 31 * DAY : YEAR;
}

/** `slot` is the position among the plot's categories. A null value ends a stretch of line. */
export type Point = [time: number, value: number | null, slot: number];

/** One series' points, with a break at each pause longer than `joined`. It has none where its value is undefined. */
export function pointsOf(times: number[], values: (number | null | undefined)[], joined: number): Point[] {
  const points: Point[] = [];
  for (const [slot, time] of times.entries()) {
    const value = values[slot];
    if (value === undefined) continue;
    const last = points.at(-1);
    if (last && time - last[0] > joined) points.push([last[0], null, last[2]]);
    points.push([time, value, slot]);
  }
  return points;
}
