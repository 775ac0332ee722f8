/** A board's measures, and how their values are written. */

import { approximate, type Cell, cellText, isNumericType, measureText } from "../format/cells";
import type { Board, Measure } from "./types";

export type Measures = Pick<Board, "measures">;

export function measureOf({ measures }: Measures, name: string): Measure {
  const measure = Object.hasOwn(measures, name) ? measures[name] : undefined;
  return typeof measure === "object" ? measure : { sql: measure ?? "" };
}

export function measureLabel(board: Measures, name: string): string {
  return measureOf(board, name).label ?? name;
}

/** False for plain counts of rows and of distinct values, which have no value in a row to explain. */
export function hasDrivers({ sql }: Measure): boolean {
  return !/^\s*count\s*\(\s*(\*|1|distinct\b[^()]*)\s*\)\s*$/i.test(sql);
}

function styleOf(format: string | undefined): Intl.NumberFormatOptions | undefined {
  if (format === "integer") return { maximumFractionDigits: 0 };
  if (format === "number") return { maximumFractionDigits: 2 };
  if (format === "percent") return { style: "percent", minimumFractionDigits: 1, maximumFractionDigits: 1 };
  const currency = /^currency:([a-z]{3})$/i.exec(format ?? "")?.[1];
  return currency === undefined ? undefined : { style: "currency", currency };
}

/** Making a format costs far more than using one. */
const formats = new Map<string, Intl.NumberFormat>();

function numberFormat(options: Intl.NumberFormatOptions): Intl.NumberFormat {
  const key = JSON.stringify(options);
  const format = formats.get(key) ?? new Intl.NumberFormat("en-US", { signDisplay: "negative", ...options });
  formats.set(key, format);
  return format;
}

export interface Figures {
  label: string;
  /** With every whole digit. */
  full: (cell: Cell) => string;
  /** The same below ten million, and like 12.3M from there. */
  short: (cell: Cell) => string;
  /** In three digits, for an axis or a small cell. */
  tiny: (value: number) => string;
}

export function figuresOf({ label = "", format }: Omit<Measure, "sql">, type: string): Figures {
  const style = styleOf(format);
  const styled = style && numberFormat(style);
  const unit = { style: style?.style, currency: style?.currency };
  const compact = numberFormat({ ...unit, notation: "compact", maximumSignificantDigits: 3 });
  const full = (cell: Cell): string => {
    if (cell === null) return "–";
    if (!styled || !isNumericType(type) || approximate(cell) === null) return measureText(cell, type);
    // Text keeps the digits that a float would lose.
    return styled.format(cellText(cell) as `${number}`);
  };
  return {
    label,
    full,
    short(cell) {
      const value = isNumericType(type) ? (approximate(cell) ?? 0) : 0;
      return Math.abs(value) < 1e7 ? full(cell) : compact.format(value);
    },
    tiny: (value) => compact.format(value),
  };
}

/** The change from `before`, such as "+12.5%". A percentage changes by points. Undefined where there is none to tell. */
export function changeText(now: number | null, before: number | null, format?: string): string | undefined {
  if (now === null || before === null) return undefined;
  const signed = numberFormat({ signDisplay: "exceptZero", maximumFractionDigits: 1 });
  if (format === "percent") return `${signed.format(100 * (now - before))} pts`;
  return before === 0 ? undefined : `${signed.format((100 * (now - before)) / Math.abs(before))}%`;
}
