/** What a reader has picked on a board, as its link holds it. */

import { GRAINS } from "./calendar";
import type { Filter, Grain } from "./types";

export interface PivotSort {
  /** A measure, or a column that goes down. */
  by: string;
  descending?: boolean;
  /** The key of the column heading whose cells are compared. Absent for the totals. */
  at?: string;
}

export interface BoardState {
  /** Absent for the board's own. */
  filters?: Filter[];
  /** By the tile's position. */
  sorts?: Record<string, PivotSort>;
  /** The measure whose drivers are shown. */
  drivers?: string;
  /** The columns that may drive it. Absent for the server's choice. */
  features?: string[];
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

const isText = (value: unknown): boolean => typeof value === "string";
const isFlag = (value: unknown): boolean => typeof value === "boolean";
const isScalar = (value: unknown): boolean => isText(value) || isFlag(value) || typeof value === "number";
const isList = (value: unknown): boolean =>
  Array.isArray(value) && value.every((item) => item === null || isScalar(item));

function hasOnly(value: unknown, needed: string[], checks: Record<string, (part: unknown) => boolean>): boolean {
  return (
    isRecord(value) &&
    needed.every((key) => key in value) &&
    Object.entries(value).every(([key, part]) => Object.hasOwn(checks, key) && checks[key]?.(part))
  );
}

function isLast(value: unknown): boolean {
  return hasOnly(value, ["count", "unit"], {
    count: Number.isInteger,
    unit: (unit) => GRAINS.includes(unit as Grain),
    anchor: (anchor) => anchor === "now" || anchor === "latest",
  });
}

function areFilters(value: unknown): value is Filter[] {
  const parts = { in: isList, not_in: isList, contains: isText, from: isScalar, to: isScalar, last: isLast };
  const isFilter = (item: unknown): boolean => hasOnly(item, ["column"], { column: isText, or_null: isFlag, ...parts });
  return Array.isArray(value) && value.every(isFilter);
}

function areSorts(value: unknown): value is Record<string, PivotSort> {
  const isSort = (item: unknown): boolean => hasOnly(item, ["by"], { by: isText, descending: isFlag, at: isText });
  return isRecord(value) && Object.values(value).every(isSort);
}

function areNames(value: unknown): value is string[] {
  return Array.isArray(value) && value.every(isText);
}

function parsed<T>(json: string | null, isSound: (value: unknown) => value is T): T | undefined {
  try {
    const value: unknown = JSON.parse(json ?? "");
    return isSound(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

/** A part that is damaged, as when a link was cut short, is left out. */
export function readState(params: URLSearchParams): BoardState {
  return {
    filters: parsed(params.get("filters"), areFilters),
    sorts: parsed(params.get("sorts"), areSorts),
    drivers: params.get("drivers") ?? undefined,
    features: parsed(params.get("features"), areNames),
  };
}

/** `token` comes first, where a link that is cut short still has it. */
export function stateParams(state: BoardState, token: string | null = null): URLSearchParams {
  const { filters, sorts, drivers, features } = state;
  const params = new URLSearchParams();
  if (token !== null) params.set("token", token);
  if (filters) params.set("filters", JSON.stringify(filters));
  if (sorts) params.set("sorts", JSON.stringify(sorts));
  if (drivers !== undefined) params.set("drivers", drivers);
  if (features) params.set("features", JSON.stringify(features));
  return params;
}

export function boardLink(name: string, state: BoardState = {}, token: string | null = null): string {
  const query = stateParams(state, token).toString();
  return `/boards/${encodeURIComponent(name)}${query && `?${query}`}`;
}
