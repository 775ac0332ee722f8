/** The routes of boards. Replies with cells are read as text, so that no digit is lost. */

import { useQuery, type UseQueryResult } from "@tanstack/react-query";
import type { Client } from "openapi-fetch";

import { cache, STATE } from "../api/cache";
import { api as typed, bodyOf } from "../api/client";
import { parseExactly } from "../format/cells";
import type { Board, BoardData, BoardSummary, Filter } from "./types";

type Call = <T>(path: string, options?: { reply?: T; [option: string]: unknown }) => Promise<{ data?: T }>;
const api = typed as Client<object> as unknown as Record<"GET" | "POST" | "PUT" | "DELETE", Call>;

const LIST_KEY = [STATE, "boards"];

export function boardKey(name: string): string[] {
  return ["board", name];
}

export async function fetchBoards(): Promise<BoardSummary[]> {
  return (await bodyOf<{ boards: BoardSummary[] }>(api.GET("/api/v1/boards"))).boards;
}

export function useBoards(): UseQueryResult<BoardSummary[]> {
  return useQuery({ queryKey: LIST_KEY, queryFn: fetchBoards });
}

export function fetchBoard(name: string): Promise<Board> {
  return bodyOf(api.GET("/api/v1/boards/{name}", { params: { path: { name } } }));
}

export async function saveBoard(name: string, board: Board): Promise<void> {
  const saved = await bodyOf<Board>(api.PUT("/api/v1/boards/{name}", { params: { path: { name } }, body: board }));
  cache.setQueryData(boardKey(name), saved);
  void cache.invalidateQueries({ queryKey: LIST_KEY });
}

export function proposeBoard(table: string): Promise<Board> {
  return bodyOf(api.POST("/api/v1/board-drafts", { body: { table } }));
}

export async function fetchDraftData(board: Board, filters: Filter[], signal?: AbortSignal): Promise<BoardData> {
  const call = api.POST<string>("/api/v1/board-drafts/data", { body: { board, filters }, parseAs: "text", signal });
  return parseExactly(await bodyOf(call)) as BoardData;
}
