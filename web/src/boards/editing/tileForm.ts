/** Keeps a tile sound while its form is filled in. */

import type { Column } from "../../api/types";
import { isCalendarType } from "../../format/cells";
import { shownColumns, typeOf } from "../columns";
import { KINDS } from "../kinds";
import type { Board, Tile, TileKind } from "../types";

/** Drops the settings that its kind, columns and measures leave no meaning for. */
export function tidied(tile: Tile, fields: Column[]): Tile {
  const { kind, sort } = tile;
  const by = (tile.by ?? []).slice(0, KINDS[kind].by[1]);
  const measures = kind === "rows" ? [] : (tile.measures ?? []).slice(0, kind === "heatmap" ? 1 : undefined);
  const isList = kind === "bars" || kind === "pivot" || kind === "rows";
  return {
    ...tile,
    by: by.length > 0 ? by : undefined,
    measures: measures.length > 0 ? measures : undefined,
    grain: kind !== "rows" && isCalendarType(typeOf(fields, by[0] ?? "")) ? tile.grain : undefined,
    limit: isList ? tile.limit : undefined,
    sort: isList && sort && [...by, ...measures].includes(sort.by) ? sort : undefined,
    across: kind === "pivot" && tile.across !== undefined ? Math.min(tile.across, by.length) : undefined,
  };
}

/** The tile as another kind, with what that kind needs filled in, and in that kind's size. */
export function asKind(tile: Tile, kind: TileKind, board: Board, fields: Column[]): Tile {
  const time = board.time ?? fields.find(({ type }) => isCalendarType(type))?.name;
  const texts = fields.filter(({ type }) => type === "VARCHAR").map(({ name }) => name);
  const spare = [...texts.filter((name) => shownColumns(board).includes(name)), ...texts];
  const own = tile.by ?? [];
  const kept = kind === "series" && time !== undefined ? [time] : own;
  const by = [...new Set([...kept, ...spare])].slice(0, Math.max(kept.length, KINDS[kind].by[0]));
  return tidied(
    {
      kind,
      title: tile.title,
      by,
      measures: tile.measures ?? Object.keys(board.measures).slice(0, 1),
      grain: tile.grain ?? (kind === "series" ? "day" : undefined),
      limit: kind === "bars" ? 10 : undefined,
    },
    fields,
  );
}

/** What the tile lacks before it can be drawn. */
export function lackOf({ kind, by = [], measures = [] }: Tile): string | undefined {
  const [fewest] = KINDS[kind].by;
  if (by.length < fewest) return fewest === 1 ? "Add a column." : `Add ${fewest} columns.`;
  return kind !== "rows" && measures.length === 0 ? "Add a measure." : undefined;
}
