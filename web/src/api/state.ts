/** What the pages read about the warehouse. It tunes itself meanwhile, so each reply is fetched anew while shown. */

import { useMutation, type UseMutationResult, useQuery, type UseQueryResult } from "@tanstack/react-query";

import { respelt, withDistinctNames } from "../sql/tableNames";
import { useSeesAllSql } from "./access";
import { refreshState, STATE } from "./cache";
import { api, bodyOf } from "./client";
import type { Activity, Catalog, Decision, Job, ModelSummary, Shape, Statement, Tuning, View, ViewList } from "./types";

function useLive<T>(key: string[], seconds: number, fetch: () => Promise<T>): UseQueryResult<T> {
  return useQuery({ queryKey: [STATE, ...key], queryFn: fetch, refetchInterval: seconds * 1000 });
}

/** For replies that hold other people's SQL. A caller who may not see that asks nothing, and gets an empty list. */
function useLiveSql<T>(key: string, seconds: number, fetch: () => Promise<T[]>): UseQueryResult<T[]> {
  const isAllowed = useSeesAllSql();
  return useLive([key, String(isAllowed)], seconds, isAllowed ? fetch : () => Promise.resolve([]));
}

export function useActivity(): UseQueryResult<Activity> {
  return useLive(["activity"], 5, () => bodyOf(api.GET("/api/v1/activity")));
}

export async function fetchCatalog(): Promise<Catalog> {
  const reply = (await bodyOf(api.GET("/api/v1/tables"))) as Catalog;
  const tables = withDistinctNames(reply.tables);
  return { tables, relationships: reply.relationships.map((relationship) => respelt(relationship, tables)) };
}

export function useCatalog(): UseQueryResult<Catalog> {
  return useLive(["tables"], 15, fetchCatalog);
}

export function useViews(): UseQueryResult<ViewList> {
  return useLive(["views"], 5, () => bodyOf(api.GET("/api/v1/views", { params: { query: { fragments: false } } })));
}

export function fetchView(id: string): Promise<View> {
  return bodyOf(api.GET("/api/v1/views/{id}", { params: { path: { id } } }));
}

export function useView(id: string): UseQueryResult<View> {
  return useLive(["views", id], 10, () => fetchView(id));
}

export function useWorkload(): UseQueryResult<Shape[]> {
  return useLiveSql("workload", 10, async () => (await bodyOf(api.GET("/api/v1/workload"))).queries);
}

/** The shapes that no view serves now, the costliest first. */
export function useMisses(): UseQueryResult<Shape[]> {
  const params = { query: { unserved: true } };
  return useLiveSql("misses", 10, async () => (await bodyOf(api.GET("/api/v1/workload", { params }))).queries);
}

export function useTuning(): UseQueryResult<Tuning> {
  return useLive(["tuning"], 10, () => bodyOf(api.GET("/api/v1/admin/tuning")));
}

/** The newest first. */
export function useDecisions(): UseQueryResult<Decision[]> {
  const fetch = async (): Promise<Decision[]> => (await bodyOf(api.GET("/api/v1/admin/decisions"))).decisions;
  return useLiveSql("decisions", 15, fetch);
}

/** The newest first. */
export function useModels(): UseQueryResult<ModelSummary[]> {
  return useLive(["models"], 15, async () => (await bodyOf(api.GET("/api/v1/mining/models"))).models);
}

export function useRunningJobs(): UseQueryResult<Job[]> {
  const fetch = async (): Promise<Job[]> =>
    (await bodyOf(api.GET("/api/v1/admin/jobs"))).jobs.filter((job) => job.state === "running");
  return useLiveSql("jobs", 3, fetch);
}

/** The oldest first. */
export function useStatements(): UseQueryResult<Statement[]> {
  return useLive(["statements"], 1, async () => (await bodyOf(api.GET("/api/v1/admin/statements"))).statements);
}

/** A write. It stays pending until the pages show its effect. */
export function useChange<Result, Input = void>(
  change: (input: Input) => Promise<Result>,
): UseMutationResult<Result, Error, Input> {
  return useMutation({ mutationFn: change, onSettled: refreshState });
}
