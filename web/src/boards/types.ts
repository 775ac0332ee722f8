import type { Column, Dialect, ErrorDetail, Route } from "../api/types";
import type { Cell } from "../format/cells";

export type Grain = "hour" | "day" | "week" | "month" | "quarter" | "year";
export type TileKind = "number" | "series" | "bars" | "pivot" | "heatmap" | "rows";
export type Value = string | number | boolean | null;

export interface Filter {
  column: string;
  in?: Value[];
  not_in?: Value[];
  contains?: string;
  from?: NonNullable<Value>;
  to?: NonNullable<Value>;
  last?: { count: number; unit: Grain; anchor?: "now" | "latest" };
  or_null?: boolean;
}

export interface Tile {
  kind: TileKind;
  title?: string;
  by?: string[];
  measures?: string[];
  limit?: number;
  grain?: Grain;
  sort?: { by: string; descending?: boolean };
  across?: number;
  width?: number;
  height?: number;
}

export interface Measure {
  sql: string;
  label?: string;
  format?: string;
}

export interface Board {
  title?: string;
  description?: string;
  source: string;
  dialect?: Dialect;
  time_zone?: string;
  time?: string;
  measures: Record<string, string | Measure>;
  columns?: string[];
  filters?: Filter[];
  tiles: Tile[];
}

export interface BoardSummary {
  name: string;
  title?: string;
  description?: string;
  tiles: number;
  updated: string;
}

export interface TileData {
  columns: Column[];
  rows: Cell[][];
  routes: Route[];
  elapsed_ms: number;
  truncated?: boolean;
  sql?: string;
  previous?: { rows: Cell[][]; from: string; to: string };
  row_totals?: Cell[][];
  column_totals?: Cell[][];
  total?: Cell[][];
  error?: ErrorDetail;
}

export interface BoardData {
  tiles: TileData[];
  fields: Column[];
  ranges: { column: string; from: string; to: string }[];
  time_zone: string;
  building: boolean;
  elapsed_ms: number;
}
