/** A tile's rows as CSV, by the rules of the server's own export. A pivot's totals are left out, so that it sums. */

import { type Cell, cellText, isNumericType } from "../../format/cells";
import type { Answer } from "./answer";

function field(cell: Cell, isText: boolean): string {
  if (cell === null) return "";
  const text = cellText(cell);
  const guard = isText && /^([\t\r]|\s*[=+\-@])/.test(text) ? "'" : "";
  // A spreadsheet set to semicolons or tabs would start a new cell at one that is not quoted.
  return text === "" || /[,;\t"\r\n]/.test(text) ? `"${guard}${text.replaceAll('"', '""')}"` : guard + text;
}

/** Text that a spreadsheet would run as a formula gets an apostrophe in front. */
export function csvOf({ columns, rows }: Pick<Answer, "columns" | "rows">): string {
  const isText = columns.map(({ type }) => !isNumericType(type));
  const lines = [
    columns.map(({ name }) => field(name, true)),
    ...rows.map((row) => row.map((cell, index) => field(cell, isText[index] ?? true))),
  ];
  return lines.map((line) => `${line.join(",")}\n`).join("");
}
