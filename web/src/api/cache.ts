import { QueryClient } from "@tanstack/react-query";

// "always": a server on this machine answers even when the browser thinks it is offline.
export const cache = new QueryClient({
  defaultOptions: {
    queries: { networkMode: "always", retry: false, refetchOnWindowFocus: false },
    mutations: { networkMode: "always" },
  },
});

/** The first key of every reply that describes the warehouse's present state. */
export const STATE = "state";

export function refreshState(): Promise<void> {
  return cache.invalidateQueries({ queryKey: [STATE] });
}
