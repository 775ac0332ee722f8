/** The source's columns, and how their values are written. */

import type { Column } from "../api/types";
import { type Cell, cellText, isCalendarType } from "../format/cells";
import { timeLabel } from "./calendar";
import type { Board, Grain } from "./types";

/** Those that the board names, and that a board's link may therefore filter by. */
export function shownColumns({ time, tiles, columns = [] }: Board): string[] {
  return [...new Set([...(time === undefined ? [] : [time]), ...tiles.flatMap(({ by = [] }) => by), ...columns])];
}

/** Empty for a column that has gone. A board may spell a name in another case than its source does. */
export function typeOf(fields: Column[], column: string): string {
  const field =
    fields.find(({ name }) => name === column) ??
    fields.find(({ name }) => name.toLowerCase() === column.toLowerCase());
  return field?.type ?? "";
}

/** A cell as a filter names it: as text, which keeps every digit. */
export function memberOf(cell: Cell): string | null {
  return cell === null ? null : cellText(cell);
}

export function memberLabel(cell: Cell, type: string, grain?: Grain): string {
  if (cell === "") return "(empty)";
  return cell !== null && isCalendarType(type) ? timeLabel(cellText(cell), grain) : cellText(cell);
}
