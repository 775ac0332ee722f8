import { OWN_SETTINGS, type SqlSettings } from "../sql/settings";

/** The editor is only filled in: a link never runs SQL. */
export function queryLink(sql: string, { dialect, time_zone }: SqlSettings = OWN_SETTINGS): string {
  const params = new URLSearchParams({ sql });
  if (dialect !== OWN_SETTINGS.dialect) params.set("dialect", dialect);
  if (time_zone !== undefined) params.set("time_zone", time_zone);
  return `/query?${params.toString()}`;
}

/** What `queryLink` put in a link. */
export function linkedQuery(params: URLSearchParams): { sql: string; settings: SqlSettings } | undefined {
  const sql = params.get("sql");
  const dialect = params.get("dialect") === "tessera" ? "tessera" : OWN_SETTINGS.dialect;
  return sql === null ? undefined : { sql, settings: { dialect, time_zone: params.get("time_zone") ?? undefined } };
}

export function viewLink(id: string): string {
  return `/views/${encodeURIComponent(id)}`;
}

export function tableLink(table: string): string {
  return `/data?${new URLSearchParams({ table }).toString()}`;
}

export function decisionLink(time: string): string {
  return `/tuning?${new URLSearchParams({ decision: time }).toString()}`;
}
