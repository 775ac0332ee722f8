/** What a reader has picked on a board, as its link holds it. */

import type { Filter } from "./types";

/** Without `filters`, the board opens with its own. */
export function boardLink(name: string, filters?: Filter[]): string {
  const query = filters ? `?${new URLSearchParams({ filters: JSON.stringify(filters) }).toString()}` : "";
  return `/boards/${encodeURIComponent(name)}${query}`;
}
