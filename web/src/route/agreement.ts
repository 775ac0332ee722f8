import type { Result } from "../api/queries";
import { type Cell, cellOrder, cellText, isFloatType } from "../format/cells";

export type Agreement = "same" | "rounding" | "different";
type Answer = Pick<Result, "columns" | "rows">;

const FLOAT_TOLERANCE = 1e-9;

/** The rows in one fixed order, each as its exact cells in one string and its floats apart. */
function canonical({ columns, rows }: Answer): { exact: string; floats: Cell[] }[] {
  const isFloat = columns.map(({ type }) => isFloatType(type));
  const order = cellOrder("DOUBLE");
  return rows
    .map((row) => ({
      exact: cellText(row.filter((_, at) => !isFloat[at])),
      floats: row.filter((_, at) => isFloat[at]),
    }))
    .sort((a, b) => {
      if (a.exact !== b.exact) return a.exact < b.exact ? -1 : 1;
      return a.floats.map((cell, at) => order(cell, b.floats[at] ?? null)).find((sign) => sign !== 0) ?? 0;
    });
}

function areClose(a: Cell | undefined, b: Cell | undefined): boolean {
  if (typeof a !== "number" || typeof b !== "number") return false;
  return Math.abs(a - b) <= FLOAT_TOLERANCE * Math.max(Math.abs(a), Math.abs(b));
}

/** Ignores the order of rows. Floats may differ in their last digits, since each route adds them in its own order. */
export function agreementOf(left: Answer, right: Answer): Agreement {
  if (left.rows.length !== right.rows.length) return "different";
  const others = canonical(right);
  let agreement: Agreement = "same";
  for (const [position, { exact, floats }] of canonical(left).entries()) {
    const other = others[position];
    if (other?.exact !== exact) return "different";
    for (const [at, cell] of floats.entries()) {
      if (cell === other.floats[at]) continue;
      if (!areClose(cell, other.floats[at])) return "different";
      agreement = "rounding";
    }
  }
  return agreement;
}
