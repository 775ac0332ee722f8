import "./tiles.css";

import { Code, Download, Split } from "lucide-react";
import { type CSSProperties, type ReactNode, useId, useMemo, useState } from "react";

import { download } from "../../browser/download";
import { settingsOf } from "../../sql/settings";
import { sizeOf } from "../kinds";
import { hasDrivers, measureLabel, measureOf } from "../measures";
import { slug } from "../names";
import type { Board, Filter, Tile } from "../types";
import type { Steering } from "../useBoardState";
import { type Outcome, tileTitle } from "./answer";
import { csvOf } from "./csv";
import { SqlDialog } from "./SqlDialog";
import { TileBody } from "./TileBody";
import { type MenuItem, TileMenu } from "./TileMenu";

interface Props {
  board: Board;
  tile: Tile;
  position: number;
  /** The last reply, with the tile as it was asked for. It stays while the next one loads. */
  drawn: { tile: Tile; outcome: Outcome } | undefined;
  busy: boolean;
  steering: Steering;
  /** The editor's controls, in place of the menu. */
  controls?: ReactNode;
}

export function TileCard({ board, tile, position, drawn, busy, steering, controls }: Props): ReactNode {
  const titleId = useId();
  const [showsSql, setShowsSql] = useState(false);
  const { state, filters, actions } = steering;
  const title = tileTitle(tile, board);
  const saved = controls === undefined;
  // Through text, so that the list stays the same object when only other columns' filters change.
  const pickText = JSON.stringify(filters.filter((filter) => filter.in && tile.by?.includes(filter.column)));
  const picks = useMemo(() => JSON.parse(pickText) as Filter[], [pickText]);
  const outcome = drawn?.outcome;

  const items: MenuItem[] = [];
  if (outcome && !outcome.answer.error) {
    for (const name of tile.measures?.filter((own) => hasDrivers(measureOf(board, own))) ?? []) {
      const label = `What drives ${measureLabel(board, name)}?`;
      items.push({ label, Icon: Split, onPick: () => actions.showDrivers(name) });
    }
    const exportCsv = (): void =>
      download(`${slug(title, "tile")}.csv`, new Blob([csvOf(outcome.answer)], { type: "text/csv" }));
    items.push({ label: "Export CSV", Icon: Download, onPick: exportCsv });
  }
  if (outcome?.sql) items.push({ label: "Show SQL and route", Icon: Code, onPick: () => setShowsSql(true) });

  const { width, height } = sizeOf(tile);
  // Numbers are labelled one by one.
  const bare = tile.kind === "number" && !tile.title && saved && !outcome?.answer.error;
  const isTop = saved && tile.kind === "bars" && outcome !== undefined && outcome.answer.rows.length === tile.limit;
  return (
    <section
      className={`board-tile${width > 6 ? " broad" : ""}${bare ? " bare" : ""}`}
      data-kind={drawn?.tile.kind ?? tile.kind}
      data-position={position}
      style={{ "--width": width, "--height": height } as CSSProperties}
      aria-labelledby={titleId}
      aria-busy={busy}
    >
      <header>
        <h2 id={titleId} className={bare ? "unseen" : "ellipsis"} title={title}>
          {title}
        </h2>
        {isTop && (
          <span className="muted small nowrap">
            {tile.sort ? "First" : "Top"} {tile.limit}
          </span>
        )}
        {controls ?? (items.length > 0 && <TileMenu label={`More for ${title}`} items={items} />)}
      </header>
      <div className="board-tile-body">
        {drawn ? (
          <TileBody
            tile={drawn.tile}
            title={title}
            measures={board.measures}
            answer={drawn.outcome.answer}
            picks={picks}
            position={position}
            sort={state.sorts?.[position]}
            actions={actions}
            saved={saved}
          />
        ) : (
          <p className="board-blank muted">{busy ? "Loading…" : "–"}</p>
        )}
      </div>
      {showsSql && outcome?.sql && (
        <SqlDialog
          title={title}
          sql={outcome.sql}
          settings={settingsOf(board)}
          outcome={outcome}
          onClose={() => setShowsSql(false)}
        />
      )}
    </section>
  );
}
