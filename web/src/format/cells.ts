/** Values in results. No integer or decimal passes through a float on its way to the page. */

import { compareNumber, isInteger, isNumber, parse, stringify } from "lossless-json";

export type Cell = null | boolean | number | bigint | string | Cell[] | { [key: string]: Cell };

const LONG_INTEGER = /[[,:]-?\d{16,}[,\]}]/;

/** Like JSON.parse, which is several times faster and is used where it is safe, but with bigints past 2^53. */
export function parseExactly(json: string): unknown {
  if (!LONG_INTEGER.test(json)) return JSON.parse(json);
  return parse(json, null, (text) =>
    isInteger(text) && !Number.isSafeInteger(Number(text)) ? BigInt(text) : Number(text),
  );
}

export function isFloatType(type: string): boolean {
  return type === "DOUBLE" || type === "REAL";
}

export function isNumericType(type: string): boolean {
  return isFloatType(type) || /^((TINYINT|SMALLINT|INTEGER|BIGINT)( UNSIGNED)?|DECIMAL\(\d+,-?\d+\))$/.test(type);
}

export function isCalendarType(type: string): boolean {
  return /^(DATE|TIMESTAMP( WITH TIME ZONE)?)$/.test(type);
}

export function cellText(cell: Cell): string {
  if (cell === null) return "NULL";
  return typeof cell === "object" ? (stringify(cell) ?? "") : String(cell);
}

/** With thousands separators. Only floats are rounded. */
export function measureText(cell: Cell, type: string): string {
  if (cell === null || !isNumericType(type)) return cellText(cell);
  if (isFloatType(type) && typeof cell === "number") {
    const small = cell !== 0 && Math.abs(cell) < 1;
    const digits = small ? { maximumSignificantDigits: 4 } : { minimumFractionDigits: 2, maximumFractionDigits: 2 };
    return cell.toLocaleString("en-US", digits);
  }
  return cellText(cell).replace(/\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ","));
}

/** For a chart's geometry only. */
export function approximate(cell: Cell): number | null {
  const value = cell === null ? NaN : Number(cell);
  return Number.isFinite(value) ? value : null;
}

const collator = new Intl.Collator("en", { numeric: true });

function compareNumbers(left: Cell, right: Cell): number {
  const [a, b] = [Number(left), Number(right)];
  if (Number.isNaN(a) || Number.isNaN(b)) return Number(Number.isNaN(a)) - Number(Number.isNaN(b));
  if (a !== b) return a < b ? -1 : 1;
  const [exactA, exactB] = [cellText(left), cellText(right)];
  return exactA !== exactB && isNumber(exactA) && isNumber(exactB) ? compareNumber(exactA, exactB) : 0;
}

/** Ascending, with NULL last. */
export function cellOrder(type: string): (left: Cell, right: Cell) => number {
  const numeric = isNumericType(type);
  return (left, right) => {
    if (left === null || right === null) return Number(left === null) - Number(right === null);
    return numeric ? compareNumbers(left, right) : collator.compare(cellText(left), cellText(right));
  };
}
