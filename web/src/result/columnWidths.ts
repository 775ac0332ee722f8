import type { Result } from "../api/queries";
import { cellText, isNumericType } from "../format/cells";

/** A little over one character of the grid's monospace font. */
const CHARACTER_PIXELS = 7.6;
const PADDING_PIXELS = 24;
const LONGEST_TEXT = 60;
const SAMPLED_ROWS = 1000;

export function pixelsFor(characters: number): number {
  return Math.ceil(characters * CHARACTER_PIXELS) + PADDING_PIXELS;
}

/** Long text may be cut off. A number never is, so all of a numeric column is measured. */
export function columnWidths({ columns, rows }: Pick<Result, "columns" | "rows">): number[] {
  return columns.map(({ name, type }, column) => {
    const numeric = isNumericType(type);
    const measured = numeric ? rows : rows.slice(0, SAMPLED_ROWS);
    const longest = measured.reduce((most, row) => Math.max(most, cellText(row[column] ?? null).length), 0);
    const header = Math.min(LONGEST_TEXT, Math.max(name.length + 2, type.length));
    return pixelsFor(Math.max(8, header, numeric ? longest : Math.min(LONGEST_TEXT, longest)));
  });
}
