import type { Catalog } from "../api/types";
import { createSavedStore } from "../browser/store";
import { largestTable } from "../sql/starter";
import { findTable } from "../sql/tableNames";
import { readPivot } from "./pivot";
import { starOf } from "./star";

/** The query string that this tab's Explore page had last. */
export const lastLink = createSavedStore("sessionStorage", "explore", "");

/** Where a bare link to the page leads: to the last pivot while it fits the tables, or else to the largest table. */
export function openingLink(catalog: Catalog): string | undefined {
  const last = new URLSearchParams(lastLink.get());
  const fact = findTable(catalog.tables, last.get("fact"));
  if (fact && readPivot(last.get("pivot"), starOf(fact, catalog))) return last.toString();
  const largest = largestTable(catalog.tables);
  return largest && new URLSearchParams({ fact: largest.name }).toString();
}
