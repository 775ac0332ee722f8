import type { Tile, TileKind } from "./types";

interface Kind {
  label: string;
  /** The fewest and the most `by` columns. */
  by: [number, number];
  /** In columns and rows of the grid, for a tile that gives none. */
  width: number;
  height: number;
}

export const KINDS: Record<TileKind, Kind> = {
  number: { label: "Number", by: [0, 0], width: 12, height: 1 },
  series: { label: "Time series", by: [1, 2], width: 12, height: 3 },
  bars: { label: "Ranked bars", by: [1, Infinity], width: 4, height: 4 },
  pivot: { label: "Pivot table", by: [1, Infinity], width: 8, height: 4 },
  heatmap: { label: "Heat map", by: [2, 2], width: 8, height: 4 },
  rows: { label: "Rows", by: [1, Infinity], width: 12, height: 4 },
};

export const TILE_KINDS = Object.keys(KINDS) as TileKind[];

/** The grid's columns, and the most rows that a tile may have. */
export const GRID = 12;

export function sizeOf({ kind, width, height }: Tile): { width: number; height: number } {
  return { width: width ?? KINDS[kind].width, height: height ?? KINDS[kind].height };
}
