import { type ReactNode, useState } from "react";

import { ApiError } from "../api/client";
import type { Result } from "../api/queries";
import { counted, duration } from "../format/quantities";
import { planOf } from "../plan/plan";
import { PlanCard } from "../plan/PlanCard";
import { ExportButton } from "../result/ExportButton";
import { ResultChart } from "../result/ResultChart";
import { ResultGrid } from "../result/ResultGrid";
import { Routes } from "../route/Routes";
import type { SqlSettings } from "../sql/settings";
import { onlyReads } from "../sql/text";
import { Card } from "../ui/Card";
import { Loading } from "../ui/Loaded";
import { ErrorNotice, Notice, Warnings } from "../ui/Notice";
import { Switch } from "../ui/Switch";
import type { Run } from "./runs";

const FORMS = ["Table", "Chart"] as const;

export function RunOutcome({ run: { sql, settings, outcome } }: { run: Run }): ReactNode {
  switch (outcome.state) {
    case "running":
      return <Loading label="Running…" />;
    case "cancelled":
      return <Notice tone="info">Cancelled.{!onlyReads(sql) && " The change may have been made already."}</Notice>;
    case "failed": {
      const tooLarge = outcome.error instanceof ApiError && outcome.error.code === "too_large";
      return (
        <>
          <ErrorNotice error={outcome.error} />
          {tooLarge && onlyReads(sql) && (
            <div className="row">
              <ExportButton sql={sql} settings={settings} fileName="result.csv" />
            </div>
          )}
        </>
      );
    }
    case "done": {
      const plan = planOf(outcome.result);
      return (
        <>
          <Warnings warnings={outcome.result.warnings} />
          {plan ? <PlanCard plan={plan} /> : <ResultCard sql={sql} settings={settings} result={outcome.result} />}
          {!plan && onlyReads(sql) && <Routes sql={sql} settings={settings} result={outcome.result} />}
        </>
      );
    }
  }
}

function ResultCard({ sql, settings, result }: { sql: string; settings: SqlSettings; result: Result }): ReactNode {
  const [form, setForm] = useState<(typeof FORMS)[number]>("Table");
  return (
    <Card
      title="Result"
      summary={
        <span role="status">
          {counted(result.rows.length, "row")} in {duration(result.elapsed_ms)}
        </span>
      }
      actions={
        <>
          <Switch label="Show as" options={FORMS} value={form} onChange={setForm} />
          {onlyReads(sql) && <ExportButton sql={sql} settings={settings} fileName="result.csv" />}
        </>
      }
    >
      {form === "Table" ? <ResultGrid result={result} /> : <ResultChart result={result} />}
    </Card>
  );
}
