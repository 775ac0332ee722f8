import { useQuery, type UseQueryResult } from "@tanstack/react-query";

import { cache } from "./cache";
import { ACCESS_KEY, api, ApiError, bodyOf, token } from "./client";
import type { Access as AccessReply } from "./types";

export type Access = AccessReply & {
  role: "admin" | "writer" | "reader";
  name: string | null;
  board: string | null;
  sees_all_sql: boolean;
};

async function askAccess(): Promise<Access> {
  const reply = await bodyOf(api.GET("/api/v1/access"));
  const role = reply.access === "write" ? "admin" : "reader";
  return Object.assign({ role, name: null, board: null, sees_all_sql: true } as const, reply);
}

async function fetchAccess(): Promise<Access | null> {
  try {
    return await askAccess();
  } catch (error) {
    if (error instanceof ApiError && error.code === "unauthorized") return null;
    throw error;
  }
}

/** Null when the server wants a token, or another one. */
export function useAccess(): UseQueryResult<Access | null> {
  return useQuery({ queryKey: ACCESS_KEY, queryFn: fetchAccess, staleTime: Infinity });
}

export function useCanWrite(): boolean {
  return useAccess().data?.access === "write";
}

/** Whether the caller may steer the tuner, import a workload, cancel others' statements and manage tokens. */
export function useIsAdmin(): boolean {
  return useAccess().data?.role === "admin";
}

/** Whether the caller may read the workload, decisions, jobs and models, which hold other people's SQL. */
export function useSeesAllSql(): boolean {
  return useAccess().data?.sees_all_sql === true;
}

export async function signIn(secret: string): Promise<void> {
  token.set(secret);
  try {
    cache.setQueryData(ACCESS_KEY, await askAccess());
  } catch (error) {
    token.set(null);
    throw error;
  }
}

/** The reload clears every result from memory. */
export function signOut(): void {
  token.set(null);
  location.reload();
}
