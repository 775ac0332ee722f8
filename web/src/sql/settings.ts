/** What a statement's meaning depends on, beside its text. */

import type { Dialect } from "../api/types";

export interface SqlSettings {
  dialect: Dialect;
  /** Absent for UTC. */
  time_zone?: string;
}

export const OWN_SETTINGS: SqlSettings = { dialect: "postgres" };

/** Those that a query ran with. Without any, it had the API's defaults. */
export function settingsOf({ dialect, time_zone }: { dialect?: Dialect; time_zone?: string | null }): SqlSettings {
  return { dialect: dialect ?? "tessera", time_zone: time_zone ?? undefined };
}

export function isSame(a: SqlSettings, b: SqlSettings): boolean {
  return a.dialect === b.dialect && a.time_zone === b.time_zone;
}
