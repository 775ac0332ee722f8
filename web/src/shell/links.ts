/** The editor is only filled in: a link never runs SQL. */
export function queryLink(sql: string): string {
  return `/query?${new URLSearchParams({ sql }).toString()}`;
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
