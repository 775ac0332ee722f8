import { useMutation, useQuery } from "@tanstack/react-query";
import { LayoutDashboard } from "lucide-react";
import { type ReactNode, useState } from "react";
import { useNavigate } from "react-router";

import { useCanWrite } from "../api/access";
import { sentence } from "../format/sentence";
import { Dialog } from "../ui/Dialog";
import { ErrorNotice, Notice } from "../ui/Notice";
import { Select } from "../ui/Select";
import { withTile } from "./addTile";
import { createBoard } from "./createBoard";
import { KINDS, TILE_KINDS } from "./kinds";
import { boardLink } from "./link";
import { fetchBoard, fetchDraftData, saveBoard, useBoards } from "./requests";
import type { Board, Filter, Tile, TileKind } from "./types";

interface Props {
  /** A SELECT in the postgres dialect. The more columns it has, the more later tiles can join the same board. */
  source: string;
  by: string[];
  /** How many of the last `by` columns go across. */
  across: number;
  /** Aggregates over the source's columns, by name. */
  measures: Record<string, string>;
  filters: Filter[];
}

/** Adds an aggregate to a new board or a saved one, as a tile. Readers are not offered it. */
export function AddToBoard(props: Props): ReactNode {
  const [open, setOpen] = useState(false);
  if (!useCanWrite()) return null;
  return (
    <>
      <button className="button" onClick={() => setOpen(true)}>
        <LayoutDashboard aria-hidden />
        Add to a board
      </button>
      {open && <AddDialog {...props} onClose={() => setOpen(false)} />}
    </>
  );
}

/** No board has this name. */
const NEW_BOARD = "";

/** Why the tile does not run on a saved board's source, or null if it does. */
async function misfit(name: string, tile: Tile, { measures, filters }: Props): Promise<string | null> {
  const board = withTile({ ...(await fetchBoard(name)), tiles: [] }, tile, measures);
  return (await fetchDraftData(board, filters)).tiles[0]?.error?.message ?? null;
}

function AddDialog({ onClose, ...added }: Props & { onClose: () => void }): ReactNode {
  const { source, by, across, measures, filters } = added;
  const kinds = TILE_KINDS.filter(
    (kind) => kind !== "rows" && KINDS[kind].by[0] <= by.length && by.length <= KINDS[kind].by[1],
  );
  const [kind, setKind] = useState<TileKind>(by.length === 0 ? "number" : by.length === 1 ? "bars" : "pivot");
  const [target, setTarget] = useState(NEW_BOARD);
  const [boardTitle, setBoardTitle] = useState("");
  const [title, setTitle] = useState("");
  const boards = useBoards();
  const navigate = useNavigate();

  const tile: Tile = {
    kind,
    ...(by.length > 0 && { by }),
    ...(kind === "pivot" && { across }),
    ...(kind === "bars" && { limit: 10 }),
  };
  const trial = useQuery({
    queryKey: ["tile trial", target, tile, added],
    queryFn: () => misfit(target, tile, added),
    enabled: target !== NEW_BOARD,
    gcTime: 0,
  });
  const adding = useMutation({
    async mutationFn(): Promise<string> {
      const titled = { ...tile, title: title.trim() || undefined };
      if (target !== NEW_BOARD) {
        await saveBoard(target, withTile(await fetchBoard(target), titled, measures));
        return boardLink(target, filters.length > 0 ? { filters } : {});
      }
      const empty: Board = { title: boardTitle.trim(), source, dialect: "postgres", measures: {}, filters, tiles: [] };
      return boardLink(await createBoard(withTile(empty, titled, measures)));
    },
    onSuccess: (link) => void navigate(link),
  });

  const saved = boards.data?.map(({ name, title }) => [name, title ?? name] as const) ?? [];
  const problem = trial.data ?? trial.error?.message;
  return (
    <Dialog title="Add to a board" onClose={onClose}>
      <form
        className="stack"
        onSubmit={(event) => {
          event.preventDefault();
          adding.mutate();
        }}
      >
        <Select label="Board" options={[[NEW_BOARD, "A new board"], ...saved]} value={target} onChange={setTarget} />
        {target === NEW_BOARD && (
          <label className="field">
            Title of the board
            <input required value={boardTitle} onChange={(event) => setBoardTitle(event.target.value)} />
          </label>
        )}
        <Select
          label="Kind of tile"
          options={kinds.map((option) => [option, KINDS[option].label] as const)}
          value={kind}
          onChange={setKind}
        />
        <label className="field">
          Title of the tile
          <input placeholder="Optional" value={title} onChange={(event) => setTitle(event.target.value)} />
        </label>
        {problem !== undefined && (
          <Notice tone="warning">
            <p>This tile does not run on that board's source, so it needs another board.</p>
            <p className="muted">{sentence(problem)}</p>
          </Notice>
        )}
        {trial.data === null && (
          <p className="muted small">The tile will be computed from that board's source, under the board's filters.</p>
        )}
        <ErrorNotice error={adding.error ?? boards.error} />
        <div className="row end">
          <button
            className="button primary"
            disabled={adding.isPending || (target !== NEW_BOARD && trial.data !== null)}
          >
            Add the tile
          </button>
        </div>
      </form>
    </Dialog>
  );
}
