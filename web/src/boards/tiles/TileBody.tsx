import { type ComponentType, memo, type ReactNode } from "react";

import { ApiError } from "../../api/client";
import { count } from "../../format/quantities";
import { ErrorNotice } from "../../ui/Notice";
import type { TileKind } from "../types";
import type { TileProps } from "./answer";
import { BarsTile } from "./BarsTile";
import { HeatmapTile } from "./HeatmapTile";
import { NumberTile } from "./NumberTile";
import { PivotTile } from "./PivotTile";
import { RowsTile } from "./RowsTile";
import { SeriesTile } from "./SeriesTile";

const PICTURES: Record<TileKind, ComponentType<TileProps>> = {
  number: NumberTile,
  series: SeriesTile,
  bars: BarsTile,
  pivot: PivotTile,
  heatmap: HeatmapTile,
  rows: RowsTile,
};

/** Drawn again only when one of its props is another object, so callers keep them the same while they are equal. */
export const TileBody = memo(function TileBody(props: TileProps): ReactNode {
  const { error, rows, truncated } = props.answer;
  if (error) {
    return (
      <div className="board-scroll" tabIndex={0}>
        <ErrorNotice error={new ApiError(error)} />
      </div>
    );
  }
  if (rows.length === 0) return <p className="board-blank muted">No rows match.</p>;
  const Picture = PICTURES[props.tile.kind];
  return (
    <>
      <Picture {...props} />
      {truncated && (
        <p className="board-cut small">Cut off at {count(rows.length)} rows. A filter brings in the rest.</p>
      )}
    </>
  );
});
