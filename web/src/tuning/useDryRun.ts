import { keepPreviousData, useQuery, type UseQueryResult } from "@tanstack/react-query";

import { cancelJob, reselect } from "../api/jobs";
import type { Decision, Job, Reselection, ViewList } from "../api/types";
import { createStore } from "../browser/store";

/** Jobs of this page's dry runs, which are not shown among the running jobs. */
export const dryRunJobs = new Set<number>();

/** The latest news of a dry run that someone waits for. */
export const dryRunProgress = createStore<Job | undefined>(undefined);

async function dryRun(request: Reselection, signal: AbortSignal): Promise<Decision> {
  dryRunProgress.set(undefined);
  const decision = await reselect({ ...request, dry_run: true }, (job) => {
    dryRunJobs.add(job.id);
    // Jobs take turns, so one that nobody waits for would hold up the next.
    if (signal.aborted) cancelJob(job.id).catch(() => undefined);
    else dryRunProgress.set(job);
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
    // Planning takes seconds, so a visit soon after shows the last plan while the next is made.
    staleTime: 10_000,
  });
}
