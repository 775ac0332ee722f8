/** The latest run and the history. Both stay when the user visits another page. */

import { refreshState } from "../api/cache";
import { ApiError } from "../api/client";
import { type Result, runSql } from "../api/queries";
import { createSavedStore, createStore } from "../browser/store";
import type { SqlSettings } from "../sql/settings";
import { onlyReads, type Span } from "../sql/text";
import { errorSpan, oneLineUp, placedInScript } from "./errorSpan";
import type { Mistake } from "./SqlEditor";

export interface Run {
  id: number;
  /** The editor's whole text, and the part of it that was sent. */
  script: string;
  span: Span;
  sql: string;
  settings: SqlSettings;
  outcome:
    | { state: "running"; cancel: () => void }
    | { state: "done"; result: Result }
    | { state: "failed"; error: Error; mistake: Mistake | undefined }
    | { state: "cancelled" };
}

export type Explain = "EXPLAIN" | "EXPLAIN ANALYZE";

export interface HistoryEntry {
  sql: string;
  /** Absent in the entries of a release that had one dialect. */
  settings?: SqlSettings;
  time: number;
  /** Null if it failed. */
  milliseconds: number | null;
}

const MOST_ENTRIES = 100;
/** Keeps the history within the browser's quota. */
const LONGEST_ENTRY = 20_000;

export const latestRun = createStore<Run | null>(null);
export const history = createSavedStore<HistoryEntry[]>("localStorage", "history", []);

let runsStarted = 0;

function remember({ sql, settings }: Pick<Run, "sql" | "settings">, milliseconds: number | null): void {
  if (sql.length > LONGEST_ENTRY) return;
  const others = history.get().filter((entry) => entry.sql !== sql);
  history.set([{ sql, settings, time: Date.now(), milliseconds }, ...others].slice(0, MOST_ENTRIES));
}

function mistakeIn({ script, span, sql }: Omit<Run, "outcome">, error: Error): Mistake | undefined {
  if (!(error instanceof ApiError) || error.code !== "invalid_sql") return undefined;
  const { from, to } = errorSpan(sql, error.message) ?? { from: 0, to: sql.length };
  const message = placedInScript(error.message, script.slice(0, span.from));
  return { script, from: span.from + from, to: span.from + to, message };
}

/** Does nothing while another run is under way. */
export async function startRun(script: string, span: Span, settings: SqlSettings, explain?: Explain): Promise<void> {
  if (latestRun.get()?.outcome.state === "running") return;
  const run = { id: ++runsStarted, script, span, sql: script.slice(span.from, span.to), settings };
  const controller = new AbortController();
  latestRun.set({ ...run, outcome: { state: "running", cancel: () => controller.abort() } });
  try {
    const result = await runSql(explain ? `${explain}\n${run.sql}` : run.sql, settings, { signal: controller.signal });
    latestRun.set({ ...run, outcome: { state: "done", result } });
    if (!explain) remember(run, result.elapsed_ms);
  } catch (caught) {
    const error = caught as Error;
    if (explain) error.message = oneLineUp(error.message);
    const mistake = mistakeIn(run, error);
    if (mistake) error.message = mistake.message;
    const outcome: Run["outcome"] = controller.signal.aborted
      ? { state: "cancelled" }
      : { state: "failed", error, mistake };
    latestRun.set({ ...run, outcome });
    if (!explain) remember(run, null);
  }
  if (!onlyReads(run.sql)) await refreshState();
}
