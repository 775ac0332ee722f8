import "./query.css";

import { Play, Square } from "lucide-react";
import { type ReactNode, useEffect, useMemo, useRef, useState } from "react";
import { useNavigate, useSearchParams } from "react-router";

import { useCatalog } from "../api/state";
import { createSavedStore, useStore } from "../browser/store";
import { linkedQuery, queryLink } from "../shell/links";
import { isSame, OWN_SETTINGS, type SqlSettings } from "../sql/settings";
import type { Span } from "../sql/text";
import { Workbench } from "../ui/Page";
import { Switch } from "../ui/Switch";
import { CatalogTree } from "./CatalogTree";
import { HistoryList } from "./HistoryList";
import { RunOutcome } from "./RunOutcome";
import { type Explain, latestRun, startRun } from "./runs";
import { SettingsNotice } from "./SettingsNotice";
import { type EditorHandle, SqlEditor } from "./SqlEditor";
import { Suggestions } from "./Suggestions";

const PANELS = ["Catalog", "History"] as const;
const EXPLAINS = [
  { label: "Explain", explain: "EXPLAIN", title: "Show the plan, and run nothing" },
  { label: "Analyze", explain: "EXPLAIN ANALYZE", title: "Run the query, and show each operator's rows and time" },
] as const;
const LONGEST_LINKED = 8000;
const RUN_KEYS = navigator.userAgent.includes("Mac") ? "⌘ Enter" : "Ctrl+Enter";

const draft = createSavedStore("sessionStorage", "query", { sql: "", settings: OWN_SETTINGS });

export function QueryPage(): ReactNode {
  const editor = useRef<EditorHandle>(null);
  const [panel, setPanel] = useState<(typeof PANELS)[number]>("Catalog");
  // The link holds the script from a run until the next edit.
  const [[params], navigate] = [useSearchParams(), useNavigate()];
  const linked = useMemo(() => linkedQuery(params), [params]);
  const typed = useStore(draft);
  const { sql, settings } = linked ?? typed;
  const run = useStore(latestRun);
  const mistake = run?.outcome.state === "failed" ? run.outcome.mistake : undefined;
  const catalog = useCatalog();

  useEffect(() => {
    if (!linked) return;
    draft.set(linked);
    const last = latestRun.get();
    const isItsRun = last?.script === linked.sql && isSame(last.settings, linked.settings);
    if (!isItsRun && last?.outcome.state !== "running") latestRun.set(null);
  }, [linked]);

  const change = (script: string, chosen: SqlSettings): void => {
    draft.set({ sql: script, settings: chosen });
    if (linked) void navigate("/query", { replace: true });
  };
  const start = (script: string, span: Span, chosen: SqlSettings, explain?: Explain): void => {
    void startRun(script, span, chosen, explain);
    draft.set({ sql: script, settings: chosen });
    void navigate(script.length <= LONGEST_LINKED ? queryLink(script, chosen) : "/query", { replace: true });
  };
  // An edited query keeps its settings, and an emptied editor starts anew.
  const edit = (script: string): void => change(script, script === "" ? OWN_SETTINGS : settings);
  const runStatement = (script: string, span: Span): void => start(script, span, settings);

  return (
    <Workbench
      title="Query"
      panelLabel="Catalog and history"
      panel={
        <>
          <Switch label="Panel" options={PANELS} value={panel} onChange={setPanel} />
          {panel === "Catalog" ? <CatalogTree onPick={(name) => editor.current?.insert(name)} /> : <HistoryList />}
        </>
      }
    >
      <div className="editor-frame">
        <SqlEditor
          ref={editor}
          value={sql}
          tables={catalog.data?.tables}
          mistake={mistake}
          onChange={edit}
          onRun={runStatement}
        />
        <div className="editor-actions">
          {run?.outcome.state === "running" ? (
            <button className="button" onClick={run.outcome.cancel}>
              <Square aria-hidden />
              Cancel
            </button>
          ) : (
            <button className="button primary" onClick={() => editor.current?.withStatement(runStatement)}>
              <Play aria-hidden />
              Run
            </button>
          )}
          <kbd className="muted">{RUN_KEYS}</kbd>
          {EXPLAINS.map(({ label, explain, title }) => (
            <button
              key={label}
              className="button"
              title={title}
              disabled={run?.outcome.state === "running"}
              onClick={() => editor.current?.withStatement((script, span) => start(script, span, settings, explain))}
            >
              {label}
            </button>
          ))}
        </div>
      </div>
      <SettingsNotice settings={settings} onReset={() => change(sql, OWN_SETTINGS)} />
      {run ? (
        <RunOutcome key={run.id} run={run} />
      ) : (
        <Suggestions onPick={(picked, own) => start(picked, { from: 0, to: picked.length }, own)} />
      )}
    </Workbench>
  );
}
