/** The routes of boards. Replies with cells are read as text, so that no digit is lost. */

import { useQuery, type UseQueryResult } from "@tanstack/react-query";

import { cache, STATE } from "../api/cache";
import { api, bodyOf } from "../api/client";
import type { Result } from "../api/queries";
import { type Cell, parseExactly } from "../format/cells";
import type { Board, BoardData, BoardSummary, Drivers, Filter } from "./types";

const LIST_KEY = [STATE, "boards"];

/** The most values of a column that the server lists. */
export const MOST_VALUES = 100;

export function boardKey(name: string): string[] {
  return ["board", name];
}

function at(name: string): { params: { path: { name: string } } } {
  return { params: { path: { name } } };
}

export async function fetchBoards(): Promise<BoardSummary[]> {
  return (await bodyOf(api.GET("/api/v1/boards"))).boards;
}

export function useBoards(): UseQueryResult<BoardSummary[]> {
  return useQuery({ queryKey: LIST_KEY, queryFn: fetchBoards });
}

export async function fetchBoard(name: string): Promise<Board> {
  return (await bodyOf(api.GET("/api/v1/boards/{name}", at(name)))) as Board;
}

export function useBoard(name: string): UseQueryResult<Board> {
  return useQuery({ queryKey: boardKey(name), queryFn: () => fetchBoard(name), refetchOnWindowFocus: true });
}

export async function saveBoard(name: string, board: Board): Promise<void> {
  const saved = await bodyOf(api.PUT("/api/v1/boards/{name}", { ...at(name), body: board }));
  cache.setQueryData(boardKey(name), saved);
  void cache.invalidateQueries({ queryKey: LIST_KEY });
}

export async function deleteBoard(name: string): Promise<void> {
  await api.DELETE("/api/v1/boards/{name}", at(name));
  cache.removeQueries({ queryKey: boardKey(name) });
}

export async function proposeBoard(table: string): Promise<Board> {
  return (await bodyOf(api.POST("/api/v1/board-drafts", { body: { table } }))) as Board;
}

export async function fetchBoardData(name: string, filters: Filter[], signal: AbortSignal): Promise<BoardData> {
  const call = api.POST("/api/v1/boards/{name}/data", { ...at(name), body: { filters }, parseAs: "text", signal });
  return parseExactly(await bodyOf(call)) as BoardData;
}

export async function fetchDraftData(board: Board, filters: Filter[], signal?: AbortSignal): Promise<BoardData> {
  const call = api.POST("/api/v1/board-drafts/data", { body: { board, filters }, parseAs: "text", signal });
  return parseExactly(await bodyOf(call)) as BoardData;
}

export async function fetchValues(
  name: string,
  column: string,
  search: string,
  filters: Filter[],
  signal: AbortSignal,
): Promise<Cell[][]> {
  const body = { column, search: search || undefined, filters };
  const call = api.POST("/api/v1/boards/{name}/values", { ...at(name), body, parseAs: "text", signal });
  return (parseExactly(await bodyOf(call)) as Result).rows;
}

export async function fetchDrivers(
  name: string,
  body: { measure: string; filters: Filter[]; features: string[] | undefined },
  signal: AbortSignal,
): Promise<Drivers> {
  return (await bodyOf(api.POST("/api/v1/boards/{name}/drivers", { ...at(name), body, signal }))) as Drivers;
}
