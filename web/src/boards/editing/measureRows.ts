/** A board's measures as the rows of a form, in which they can be renamed. */

import { measureOf } from "../measures";
import type { Board, Tile } from "../types";

export interface MeasureRow {
  /** The name that the tiles know it by. Absent for a new one. */
  was?: string;
  name: string;
  sql: string;
  label: string;
  format: string;
}

export function measureRows(board: Board): MeasureRow[] {
  return Object.keys(board.measures).map((name) => {
    const { sql, label = "", format = "" } = measureOf(board, name);
    return { was: name, name, sql, label, format };
  });
}

/** Tiles follow a measure to its new name. */
export function withMeasures(board: Board, rows: MeasureRow[]): Board {
  const renamed = (old: string): string => rows.find(({ was }) => was === old)?.name.trim() ?? old;
  const follow = (tile: Tile): Tile => ({
    ...tile,
    measures: tile.measures?.map(renamed),
    sort: tile.sort && tile.measures?.includes(tile.sort.by) ? { ...tile.sort, by: renamed(tile.sort.by) } : tile.sort,
  });
  const measures = rows.map(({ name, sql, label, format }) => {
    const measure = label || format ? { sql, label: label || undefined, format: format || undefined } : sql;
    return [name.trim(), measure] as const;
  });
  return { ...board, measures: Object.fromEntries(measures), tiles: board.tiles.map(follow) };
}

/** A name that two rows share. */
export function repeatedName(rows: MeasureRow[]): string | undefined {
  return rows.map(({ name }) => name.trim()).find((name, index, names) => name && names.indexOf(name) < index);
}
