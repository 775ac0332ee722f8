import { useQuery, type UseQueryResult } from "@tanstack/react-query";

import { cache } from "./cache";
import { ACCESS_KEY, api, ApiError, bodyOf, token } from "./client";
import type { Access } from "./types";

async function fetchAccess(): Promise<Access | null> {
  try {
    return await bodyOf(api.GET("/api/v1/access"));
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

export async function signIn(secret: string): Promise<void> {
  token.set(secret);
  try {
    cache.setQueryData(ACCESS_KEY, await bodyOf(api.GET("/api/v1/access")));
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
