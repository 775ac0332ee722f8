/** What a tile draws. */

import { type Figures, figuresOf, measureLabel, measureOf, type Measures } from "../measures";
import type { PivotSort } from "../link";
import type { Filter, Tile, TileData } from "../types";
import type { BoardActions } from "../useBoardState";

/** The parts of a reply that stay equal while the data does, and so tell when a tile must be drawn again. */
export type Answer = Omit<TileData, "routes" | "elapsed_ms" | "sql">;

export type Outcome = Pick<TileData, "routes" | "elapsed_ms" | "sql"> & { answer: Answer };

export function outcomeOf({ routes, elapsed_ms, sql, ...answer }: TileData): Outcome {
  return { routes, elapsed_ms, sql, answer };
}

export interface TileProps extends Measures {
  tile: Tile;
  title: string;
  answer: Answer;
  /** The filters that list values of the tile's own columns. */
  picks: Filter[];
  /** The tile's position on the board, and the order that the reader gave it. */
  position: number;
  sort: PivotSort | undefined;
  actions: BoardActions;
  /** Whether the server can find drivers, which it does for saved boards only. */
  saved: boolean;
}

/** For each of the tile's measures. Their values follow the `by` columns in each row. */
export function tileFigures(props: Pick<TileProps, "tile" | "measures" | "answer">): Figures[] {
  const { by = [], measures = [] } = props.tile;
  return measures.map((name, index) =>
    figuresOf(
      { ...measureOf(props, name), label: measureLabel(props, name) },
      props.answer.columns[by.length + index]?.type ?? "",
    ),
  );
}

const list = new Intl.ListFormat("en-US");

export function tileTitle({ kind, title, by = [], measures = [], grain }: Tile, board: Measures): string {
  if (title) return title;
  if (kind === "rows") return "Rows";
  const what = list.format(measures.map((name) => measureLabel(board, name)));
  const axes = by.map((column, level) => (level === 0 ? (grain ?? column) : column).replaceAll("_", " "));
  return axes.length === 0 ? what : `${what} by ${list.format(axes)}`;
}
