import { keepPreviousData, useQuery, type UseQueryResult } from "@tanstack/react-query";

import { cache } from "../api/cache";
import { boardKey, fetchBoardData } from "./requests";
import { type Outcome, outcomeOf } from "./tiles/answer";
import type { Board, BoardData, Filter, Tile } from "./types";

export type Drawing = Omit<BoardData, "tiles"> & { tiles: { tile: Tile; outcome: Outcome }[] };

/** Until the views are there, each look reads the tables. It must leave the server most of its time to build them. */
function pollMilliseconds({ building, elapsed_ms }: Drawing): number | false {
  return building && Math.max(1500, 5 * elapsed_ms);
}

function fits({ kind, by = [], measures = [] }: Tile, { answer }: Outcome): boolean {
  return answer.error !== undefined || kind === "rows" || answer.columns.length === by.length + measures.length;
}

async function fetchDrawing(name: string, board: Board, filters: Filter[], signal: AbortSignal): Promise<Drawing> {
  const data = await fetchBoardData(name, filters, signal);
  const tiles = data.tiles.map(outcomeOf).flatMap((outcome, position) => {
    const tile = board.tiles[position];
    return tile && fits(tile, outcome) ? { tile, outcome } : [];
  });
  if (tiles.length !== board.tiles.length || tiles.length !== data.tiles.length) {
    void cache.invalidateQueries({ queryKey: boardKey(name) });
    throw new Error("the board was changed while it was open");
  }
  return { ...data, tiles };
}

/** With a `select`, each reply reuses the equal parts of the one before, though that was for other filters. */
const asItIs = (drawing: Drawing): Drawing => drawing;

/** The last reply stays until the next has come, and a request that is overtaken is cancelled. */
export function useBoardData(name: string, board: Board, filters: Filter[]): UseQueryResult<Drawing> {
  return useQuery({
    queryKey: ["board data", name, board, filters],
    queryFn: ({ signal }) => fetchDrawing(name, board, filters, signal),
    select: asItIs,
    placeholderData: keepPreviousData,
    refetchInterval: ({ state }) => (state.data ? pollMilliseconds(state.data) : false),
    refetchOnWindowFocus: true,
    // Long enough for Back to draw at once.
    gcTime: 60_000,
  });
}
