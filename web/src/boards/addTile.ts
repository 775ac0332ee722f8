/** Puts a tile that was built elsewhere on a board that has its own source and measures. */

import { measureOf } from "./measures";
import { freeName } from "./names";
import type { Board, Tile } from "./types";

/** A measure that the board has already is used again. One whose name is taken gets another. */
export function withTile(board: Board, tile: Tile, measures: Record<string, string>): Board {
  const merged = { ...board.measures };
  const names = Object.entries(measures).map(([wanted, sql]) => {
    const known = Object.keys(merged).find((name) => measureOf({ measures: merged }, name).sql === sql);
    const name = known ?? freeName(wanted, Object.keys(merged), " ");
    merged[name] ??= sql;
    return name;
  });
  return { ...board, measures: merged, tiles: [...board.tiles, { ...tile, measures: [...new Set(names)] }] };
}
