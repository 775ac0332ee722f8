/** What the editor asks about a board that is not saved. Each tile is asked for alone, so that a move asks nothing. */

import { keepPreviousData, useQuery, type UseQueryResult } from "@tanstack/react-query";

import { ApiError } from "../../api/client";
import type { ListValues } from "../filters/ValueList";
import { measureOf } from "../measures";
import { fetchDraftData, MOST_VALUES } from "../requests";
import { type Outcome, outcomeOf } from "../tiles/answer";
import type { Board, BoardData, Filter, Tile } from "../types";

/** The least of a board that answers one tile. */
function alone(board: Board, tile: Tile): Board {
  const { source, dialect, time_zone, time } = board;
  const measures = Object.fromEntries(tile.measures?.map((name) => [name, measureOf(board, name).sql]) ?? []);
  const tiles = [{ ...tile, title: undefined, width: undefined, height: undefined }];
  return { source, dialect, time_zone, time, measures, tiles };
}

interface Preview {
  tile: Tile;
  outcome: Outcome;
}

async function fetchPreview(board: Board, tile: Tile, filters: Filter[], signal: AbortSignal): Promise<Preview> {
  try {
    const [data] = (await fetchDraftData(board, filters, signal)).tiles;
    if (!data) throw new Error("the server gave no tile");
    return { tile, outcome: outcomeOf(data) };
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    const { code, message, hint } = error;
    return {
      tile,
      outcome: outcomeOf({ error: { code, message, hint }, columns: [], rows: [], routes: [], elapsed_ms: 0 }),
    };
  }
}

export function useTilePreview(board: Board, tile: Tile, filters: Filter[]): UseQueryResult<Preview> {
  const asked = alone(board, tile);
  return useQuery({
    queryKey: ["tile preview", asked, filters],
    queryFn: ({ signal }) => fetchPreview(asked, tile, filters, signal),
    placeholderData: keepPreviousData,
    gcTime: 10_000,
  });
}

const COUNTING: Pick<Board, "measures"> = { measures: { rows: "count(*)" } };

/** The source's columns, and what the relative filters come to. It fails if the source does not run. */
export function useSourcePreview(board: Board, filters: Filter[]): UseQueryResult<BoardData> {
  const asked = alone({ ...board, ...COUNTING, time: undefined }, { kind: "number", measures: ["rows"] });
  return useQuery({
    queryKey: ["source preview", asked, filters],
    async queryFn({ signal }) {
      const data = await fetchDraftData(asked, filters, signal);
      if (data.tiles[0]?.error) throw new ApiError(data.tiles[0].error);
      return data;
    },
    placeholderData: keepPreviousData,
    gcTime: 10_000,
  });
}

/** The saved board's own list of values would not know a column that the draft has added. */
export function draftValues(board: Board): ListValues {
  return async (column, search, filters, signal) => {
    const tile: Tile = { kind: "bars", by: [column], measures: ["rows"], limit: MOST_VALUES };
    const found = search ? [...filters, { column, contains: search }] : filters;
    const [data] = (await fetchDraftData(alone({ ...board, ...COUNTING }, tile), found, signal)).tiles;
    if (data?.error) throw new ApiError(data.error);
    return data?.rows ?? [];
  };
}
