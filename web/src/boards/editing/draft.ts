/** A board while it is edited. */

import { createStore, useStore } from "../../browser/store";
import { GRID, sizeOf } from "../kinds";
import type { Board, Tile } from "../types";

export interface Draft {
  board: Board;
  /** One for each tile, which it keeps when it is moved. */
  ids: number[];
}

export function draftOf(board: Board): Draft {
  return { board, ids: board.tiles.map((_, position) => position) };
}

/** A position past the last adds the tile. */
export function withTileAt({ board, ids }: Draft, position: number, tile: Tile): Draft {
  return {
    board: { ...board, tiles: board.tiles.toSpliced(position, 1, tile) },
    ids: position < ids.length ? ids : [...ids, Math.max(-1, ...ids) + 1],
  };
}

export function withoutTile({ board, ids }: Draft, position: number): Draft {
  return { board: { ...board, tiles: board.tiles.toSpliced(position, 1) }, ids: ids.toSpliced(position, 1) };
}

export function moved(draft: Draft, from: number, to: number): Draft {
  const { board, ids } = draft;
  if (to < 0 || to >= ids.length) return draft;
  const move = <T>(items: T[]): T[] => items.toSpliced(from, 1).toSpliced(to, 0, ...items.slice(from, from + 1));
  return { board: { ...board, tiles: move(board.tiles) }, ids: move(ids) };
}

/** Anything narrower has no room for the editor's controls. */
const LEAST_WIDTH = 2;

export function resized(tile: Tile, size: { width: number; height: number }): Tile {
  const width = Math.min(GRID, Math.max(LEAST_WIDTH, size.width));
  const height = Math.min(GRID, Math.max(tile.kind === "number" ? 1 : 2, size.height));
  const before = sizeOf(tile);
  return width === before.width && height === before.height ? tile : { ...tile, width, height };
}

/** By the board's name. They outlast the page, so that a look at the tables loses no work. */
const drafts = createStore<ReadonlyMap<string, Draft>>(new Map());

export function useDraft(name: string): [Draft | undefined, (draft: Draft | undefined) => void] {
  const set = (draft: Draft | undefined): void => {
    const next = new Map(drafts.get());
    if (draft) next.set(name, draft);
    else next.delete(name);
    drafts.set(next);
  };
  return [useStore(drafts).get(name), set];
}
