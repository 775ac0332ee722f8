import "./query.css";

import { Play, Square } from "lucide-react";
import { type ReactNode, useEffect, useRef, useState } from "react";

import { useCatalog } from "../api/state";
import { createSavedStore, useStore } from "../browser/store";
import { useLinkParam } from "../browser/useLinkParam";
import type { Span } from "../sql/text";
import { Workbench } from "../ui/Page";
import { Switch } from "../ui/Switch";
import { CatalogTree } from "./CatalogTree";
import { HistoryList } from "./HistoryList";
import { RunOutcome } from "./RunOutcome";
import { type Explain, latestRun, startRun } from "./runs";
import { type EditorHandle, SqlEditor } from "./SqlEditor";
import { Suggestions } from "./Suggestions";

const PANELS = ["Catalog", "History"] as const;
const EXPLAINS = [
  { label: "Explain", explain: "EXPLAIN", title: "Show the plan, and run nothing" },
  { label: "Analyze", explain: "EXPLAIN ANALYZE", title: "Run the query, and show each operator's rows and time" },
] as const;
const LONGEST_LINKED = 8000;
const RUN_KEYS = navigator.userAgent.includes("Mac") ? "⌘ Enter" : "Ctrl+Enter";

const draft = createSavedStore("sessionStorage", "draft", "");

export function QueryPage(): ReactNode {
  const editor = useRef<EditorHandle>(null);
  const [panel, setPanel] = useState<(typeof PANELS)[number]>("Catalog");
  // The link holds the script from a run until the next edit.
  const [linked, setLinked] = useLinkParam("sql");
  const typed = useStore(draft);
  const run = useStore(latestRun);
  const mistake = run?.outcome.state === "failed" ? run.outcome.mistake : undefined;
  const catalog = useCatalog();

  useEffect(() => {
    if (linked === null) return;
    draft.set(linked);
    const last = latestRun.get();
    if (last?.script !== linked && last?.outcome.state !== "running") latestRun.set(null);
  }, [linked]);

  const edit = (script: string): void => {
    draft.set(script);
    if (linked !== null) setLinked(null);
  };
  const start = (script: string, span: Span, explain?: Explain): void => {
    void startRun(script, span, explain);
    draft.set(script);
    setLinked(script.length <= LONGEST_LINKED ? script : null);
  };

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
          value={linked ?? typed}
          tables={catalog.data?.tables}
          mistake={mistake}
          onChange={edit}
          onRun={start}
        />
        <div className="editor-actions">
          {run?.outcome.state === "running" ? (
            <button className="button" onClick={run.outcome.cancel}>
              <Square aria-hidden />
              Cancel
            </button>
          ) : (
            <button className="button primary" onClick={() => editor.current?.withStatement(start)}>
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
              onClick={() => editor.current?.withStatement((script, span) => start(script, span, explain))}
            >
              {label}
            </button>
          ))}
        </div>
      </div>
      {run ? (
        <RunOutcome key={run.id} run={run} />
      ) : (
        <Suggestions onPick={(sql) => start(sql, { from: 0, to: sql.length })} />
      )}
    </Workbench>
  );
}
