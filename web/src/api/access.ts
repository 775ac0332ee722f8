import { useQuery, type UseQueryResult } from "@tanstack/react-query";

import { cache } from "./cache";
import { ACCESS_KEY, api, ApiError, bearer, bodyOf, linkToken, token } from "./client";
import type { Access } from "./types";

async function fetchAccess(): Promise<Access | null> {
  try {
    return await bodyOf(api.GET("/api/v1/access"));
  } catch (error) {
    if (!(error instanceof ApiError && error.code === "unauthorized")) throw error;
    // The token was revoked or has expired. The server may need none, and the results in memory must go.
    if (linkToken === null && token.get() !== null) signOut();
    return null;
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

/** Whether the page shows one board alone, for its link or its token. */
export function useIsGuest(): boolean {
  return typeof useAccess().data?.board === "string" || linkToken !== null;
}

/** The token is tried before it is kept, since other tabs follow the one that is kept. */
export async function signIn(secret: string): Promise<void> {
  const access = await bodyOf(api.GET("/api/v1/access", { headers: { Authorization: bearer(secret) } }));
  token.set(secret);
  cache.setQueryData(ACCESS_KEY, access);
}

/** The reload clears every result from memory. */
export function signOut(): void {
  token.set(null);
  location.reload();
}

// Another tab has signed in or out.
window.addEventListener("storage", ({ key, storageArea }) => {
  if (linkToken === null && storageArea === localStorage && (key === "tessera.token" || key === null))
    location.reload();
});
