import type { ReactNode } from "react";

import { TileCard } from "../tiles/TileCard";
import type { Board, Tile } from "../types";
import type { Steering } from "../useBoardState";
import { useTilePreview } from "./preview";

interface Props {
  board: Board;
  tile: Tile;
  position: number;
  steering: Steering;
  /** The tile's controls. */
  children?: ReactNode;
}

export function PreviewCard({ board, tile, position, steering, children }: Props): ReactNode {
  const preview = useTilePreview(board, tile, steering.filters);
  return (
    <TileCard
      board={board}
      tile={tile}
      position={position}
      drawn={preview.data}
      busy={preview.isPending || preview.isPlaceholderData}
      steering={steering}
      controls={<>{children}</>}
    />
  );
}
