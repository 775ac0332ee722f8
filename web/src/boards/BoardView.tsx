import { Pencil, Share2 } from "lucide-react";
import { type ReactNode, useState } from "react";

import { useCanWrite, useIsAdmin, useIsGuest } from "../api/access";
import { Empty } from "../ui/Empty";
import { ErrorNotice, Notice } from "../ui/Notice";
import { Page } from "../ui/Page";
import { DriversDialog } from "./DriversDialog";
import { FilterBar } from "./filters/FilterBar";
import { fetchValues } from "./requests";
import { ShareDialog } from "./ShareDialog";
import { TileCard } from "./tiles/TileCard";
import type { Board } from "./types";
import { useBoardData } from "./useBoardData";
import { useBoardState } from "./useBoardState";

export function BoardView({ name, board, onEdit }: { name: string; board: Board; onEdit: () => void }): ReactNode {
  const steering = useBoardState(board.filters);
  const query = useBoardData(name, board, steering.filters);
  const [sharing, setSharing] = useState(false);
  const isGuest = useIsGuest();
  const canEdit = useCanWrite() && !isGuest;
  const canShare = useIsAdmin() && !isGuest;
  const { drivers } = steering.state;
  const previous = query.data?.tiles.map(({ outcome }) => outcome.answer.previous).find(Boolean);
  const actions = (
    <>
      {canShare && (
        <button className="button" onClick={() => setSharing(true)}>
          <Share2 aria-hidden />
          Share
        </button>
      )}
      {canEdit && (
        <button className="button" onClick={onEdit}>
          <Pencil aria-hidden />
          Edit
        </button>
      )}
    </>
  );
  return (
    <Page title={board.title ?? name} summary={board.description} actions={actions}>
      <FilterBar
        board={board}
        data={query.data}
        previous={previous}
        steering={steering}
        listValues={fetchValues.bind(null, name)}
      />
      {steering.damaged && (
        <Notice tone="warning">The filters in this link are damaged, so these are the board's own.</Notice>
      )}
      <ErrorNotice error={query.error} onRetry={() => void query.refetch()} />
      {board.tiles.length === 0 && <Empty title="This board has no tiles" />}
      <div className="board-grid">
        {board.tiles.map((tile, position) => (
          <TileCard
            key={position}
            board={board}
            tile={tile}
            position={position}
            drawn={query.data?.tiles[position]}
            busy={query.isPending || query.isPlaceholderData}
            steering={steering}
          />
        ))}
      </div>
      {drivers !== undefined && (
        <DriversDialog
          name={name}
          board={board}
          fields={query.data?.fields ?? []}
          measure={drivers}
          steering={steering}
        />
      )}
      {sharing && <ShareDialog name={name} state={steering.state} onClose={() => setSharing(false)} />}
    </Page>
  );
}
