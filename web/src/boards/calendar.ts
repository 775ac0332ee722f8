/**
 * Dates and times on a board are wall-clock times in its zone. They are reckoned here as if they were UTC, so that the
 * browser's own zone never shifts them.
 */

import type { Grain } from "./types";

export const GRAINS: Grain[] = ["hour", "day", "week", "month", "quarter", "year"];

const HOUR = 3_600_000;
export const DAY = 24 * HOUR;
/** Months, quarters and years at their shortest. */
export const GRAIN_LENGTH: Record<Grain, number> = {
  hour: HOUR,
  day: DAY,
  week: 7 * DAY,
  month: 28 * DAY,
  quarter: 90 * DAY,
  year: 365 * DAY,
};
const MONTHS: Partial<Record<Grain, number>> = { month: 1, quarter: 3, year: 12 };

const TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+-]\d\d:\d\d)?)?$/;

/** NaN for other text. An offset is ignored, since a tile's instants come with that of the board's zone. */
export function timeOf(text: string): number {
  const [, date, clock = "00:00"] = TIME.exec(text) ?? [];
  return date === undefined ? NaN : Date.parse(`${date}T${clock}Z`);
}

/** An instant with any offset, as the clocks of a zone show it. Other text stays as it is. */
export function onClocksOf(zone: string, text: string): string {
  const instant = TIME.exec(text)?.[3] === undefined ? NaN : Date.parse(text);
  if (Number.isNaN(instant)) return text;
  try {
    // Swedish writes dates as ISO 8601 does.
    return new Date(instant).toLocaleString("sv-SE", { timeZone: zone }).replace(" ", "T");
  } catch {
    // The browser does not know the zone.
    return text;
  }
}

/** As the server reads it, for a DATE or a TIMESTAMP: midnight is the date alone. */
export function timeValue(time: number): string {
  return new Date(time).toISOString().replace(/(T00:00:00)?\.000Z$|Z$/, "");
}

/** The start of the next period. */
export function periodEnd(start: number, grain: Grain): number {
  const months = MONTHS[grain];
  if (months === undefined) return start + GRAIN_LENGTH[grain];
  const date = new Date(start);
  return date.setUTCMonth(date.getUTCMonth() + months);
}

const days = new Intl.DateTimeFormat("en-US", { timeZone: "UTC", year: "numeric", month: "short", day: "numeric" });
const months = new Intl.DateTimeFormat("en-US", { timeZone: "UTC", year: "numeric", month: "short" });

export function timeLabel(text: string, grain?: Grain): string {
  const time = timeOf(text);
  if (Number.isNaN(time)) return text;
  const date = new Date(time);
  if (grain === "year") return String(date.getUTCFullYear());
  if (grain === "quarter") return `Q${Math.floor(date.getUTCMonth() / 3) + 1} ${date.getUTCFullYear()}`;
  if (grain === "month") return months.format(time);
  if (grain === "week") return `Week of ${days.format(time)}`;
  if (grain !== "hour" && time % DAY === 0) return days.format(time);
  return `${days.format(time)} ${date.toISOString().slice(11, time % 60_000 === 0 ? 16 : 19)}`;
}

/** `to` is exclusive, but whole days are named by their first and last, as people say them. */
export function periodLabel(from: string, to: string): string {
  const [start, end] = [timeOf(from), timeOf(to)];
  if (start % DAY === 0 && end % DAY === 0 && start < end) return days.formatRange(start, end - DAY);
  return `${timeLabel(from, "hour")} to ${timeLabel(to, "hour")}`;
}
