import type { SqlSettings } from "../sql/settings";
import { api, ApiError, bodyOf } from "./client";
import type { Decision, Job, Reselection } from "./types";

const POLL_MILLISECONDS = 200;

/** Follows a job to its end. A failed job throws; a cancelled one is returned. */
async function follow(started: Job, onProgress: (job: Job) => void): Promise<Job> {
  let job = started;
  while (job.state === "running") {
    onProgress(job);
    await new Promise((resolve) => setTimeout(resolve, POLL_MILLISECONDS));
    job = await bodyOf(api.GET("/api/v1/admin/jobs/{id}", { params: { path: { id: job.id } } }));
  }
  if (job.error) throw new ApiError(job.error);
  return job;
}

export function cancelJob(id: number): Promise<Job> {
  return bodyOf(api.DELETE("/api/v1/admin/jobs/{id}", { params: { path: { id } } }));
}

/** Null if it was cancelled. */
export async function reselect(request: Reselection, onProgress: (job: Job) => void): Promise<Decision | null> {
  const job = await follow(await bodyOf(api.POST("/api/v1/admin/reselect", { body: request })), onProgress);
  return job.state === "done" ? (job.result as Decision) : null;
}

/** Builds and pins a view for the query. Returns its id, or null if the job was cancelled. */
export async function pinQuery(
  sql: string,
  settings: SqlSettings,
  onProgress: (job: Job) => void,
): Promise<string | null> {
  const body = { sql, ...settings };
  const job = await follow(await bodyOf(api.POST("/api/v1/admin/views", { body })), onProgress);
  return job.state === "done" ? (job.result as { view: string }).view : null;
}

/** Follows a mining job. Returns its model's id, or null if it was cancelled. */
export async function mine(started: Job, onProgress: (job: Job) => void): Promise<number | null> {
  const job = await follow(started, onProgress);
  return job.state === "done" ? (job.result as { model: number }).model : null;
}
