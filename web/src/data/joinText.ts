import type { Join } from "../api/types";

export function columnsText(columns: string[]): string {
  return columns.length > 1 ? `(${columns.join(", ")})` : columns.join();
}

export function joinText({ from_table, from_columns, to_table, to_columns }: Join): string {
  return `${from_table}.${columnsText(from_columns)} → ${to_table}.${columnsText(to_columns)}`;
}
