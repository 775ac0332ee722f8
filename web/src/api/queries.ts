import { download } from "../browser/download";
import { type Cell, parseExactly } from "../format/cells";
import type { SqlSettings } from "../sql/settings";
import { api, bodyOf } from "./client";
import type { QueryReply, Route } from "./types";

export type Result = Omit<QueryReply, "rows"> & { rows: Cell[][] };

export async function runSql(
  sql: string,
  settings: SqlSettings,
  options: { useViews?: boolean; signal?: AbortSignal } = {},
): Promise<Result> {
  const body = { sql, ...settings, use_views: options.useViews };
  const text = await bodyOf(api.POST("/api/v1/query", { body, parseAs: "text", signal: options.signal }));
  return parseExactly(text) as Result;
}

export async function explainSql(sql: string, settings: SqlSettings): Promise<Route[]> {
  return (await bodyOf(api.POST("/api/v1/explain", { body: { sql, ...settings } }))).routes;
}

/** Runs the query again, so it must not be a write. The server guards the text against spreadsheet formulas. */
export async function exportCsv(sql: string, settings: SqlSettings, name: string): Promise<void> {
  const body = { sql, ...settings, format: "csv" } as const;
  download(name, await bodyOf(api.POST("/api/v1/query", { body, parseAs: "blob" })));
}
