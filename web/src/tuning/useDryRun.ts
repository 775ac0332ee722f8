import { keepPreviousData, useQuery, type UseQueryResult } from "@tanstack/react-query";

import { cancelJob, reselect } from "../api/jobs";
import type { Decision, Reselection, ViewList } from "../api/types";

/** Jobs of this page's dry runs, which are not worth a progress bar. */
export const dryRunJobs = new Set<number>();

async function dryRun(request: Reselection, signal: AbortSignal): Promise<Decision> {
  const decision = await reselect({ ...request, dry_run: true }, ({ id }) => {
    dryRunJobs.add(id);
    // Jobs take turns, so one that nobody waits for would hold up the next.
    if (signal.aborted) cancelJob(id).catch(() => undefined);
  });
  if (!decision) throw new Error("the preview was cancelled");
  return decision;
}

/** What a re-selection would do. It is asked anew when the views change. */
export function useDryRun(request: Reselection, { views, budget_bytes }: ViewList): UseQueryResult<Decision> {
  return useQuery({
    queryKey: ["dry run", request, budget_bytes, views.map(({ id, pinned }) => [id, pinned])],
    queryFn: ({ signal }) => dryRun(request, signal),
    placeholderData: keepPreviousData,
    staleTime: 10_000,
    gcTime: 10_000,
  });
}
