import { RefreshCw } from "lucide-react";
import { type ReactNode, useMemo, useState } from "react";

import { api } from "../api/client";
import { reselect } from "../api/jobs";
import { useChange, useRunningJobs } from "../api/state";
import type { Decision, Job, Reselection, Strategy, ViewList } from "../api/types";
import { useStore } from "../browser/store";
import { useSettled } from "../browser/useSettled";
import { size } from "../format/quantities";
import { Card } from "../ui/Card";
import { Loaded } from "../ui/Loaded";
import { ErrorNotice, Notice } from "../ui/Notice";
import { Select } from "../ui/Select";
import { BudgetCurve } from "./BudgetCurve";
import { BudgetField } from "./BudgetField";
import { changeText, gainText } from "./decisionText";
import { JobProgress } from "./JobProgress";
import { Preview } from "./Preview";
import { dryRunJobs, dryRunProgress, useDryRun } from "./useDryRun";

const STRATEGIES: [Strategy, string][] = [
  ["tree", "Tree"],
  ["minterm", "Minterm"],
  ["whole", "Whole: no cuts"],
];

async function apply(request: Reselection, onProgress: (job: Job) => void): Promise<Decision | null> {
  const decision = await reselect(request, onProgress);
  // Saved only now: a smaller budget would drop the old views before the new ones could serve.
  if (decision && request.budget_bytes !== undefined) {
    await api.PATCH("/api/v1/admin/tuning", { body: { budget_bytes: request.budget_bytes } });
  }
  return decision;
}

export function WhatIf({ current }: { current: ViewList }): ReactNode {
  // Undefined until the user picks one, so that a default budget goes on growing with the tables.
  const [budget, setBudget] = useState<number>();
  const [strategy, setStrategy] = useState<Strategy>("tree");
  const [job, setJob] = useState<Job>();
  const settledBudget = useSettled(budget);

  const atPresent = useDryRun({ strategy }, current);
  const chosen = settledBudget === undefined ? {} : { budget_bytes: settledBudget, curve: false };
  const preview = useDryRun({ strategy, ...chosen }, current);
  const previewIsOld = budget !== settledBudget || preview.isPlaceholderData;
  const applying = useChange(() => apply({ strategy, budget_bytes: budget }, setJob).finally(() => setJob(undefined)));
  const otherJobs = (useRunningJobs().data ?? []).filter(({ id }) => !dryRunJobs.has(id) && id !== job?.id);

  const progress = useStore(dryRunProgress)?.progress;
  const planning = progress ? `Planning… ${Math.round(100 * progress)}%` : "Planning…";

  const pinnedBytes = current.views.reduce((sum, { pinned, bytes }) => sum + (pinned ? bytes : 0), 0);
  const curve = useMemo(
    // The server's curve is of the budget that is left beside the pinned views.
    () => atPresent.data?.curve.map((point) => ({ ...point, budget_bytes: point.budget_bytes + pinnedBytes })) ?? [],
    [atPresent.data, pinnedBytes],
  );

  return (
    <div className="what-if">
      <Card title="What if" summary="Mean rows read per query of the workload, at each budget.">
        <Loaded query={atPresent} label={planning}>
          {({ budget_bytes }) => (
            <BudgetCurve
              curve={curve}
              present={current.budget_bytes}
              chosen={budget ?? budget_bytes}
              previewed={previewIsOld ? undefined : preview.data}
              onChoose={setBudget}
            />
          )}
        </Loaded>
        <div className="row what-if-controls">
          <BudgetField bytes={budget ?? atPresent.data?.budget_bytes ?? current.budget_bytes} onChange={setBudget} />
          <Select label="Fragments" options={STRATEGIES} value={strategy} onChange={setStrategy} />
          <span className="grow" />
          <button className="button primary" disabled={applying.isPending} onClick={() => applying.mutate()}>
            <RefreshCw aria-hidden />
            Re-select views
          </button>
        </div>
        {strategy !== "tree" && (
          <p className="muted small">Automatic rounds cut by tree. Pause tuning to keep another choice.</p>
        )}
        {[...(job ? [job] : []), ...otherJobs].map((running) => (
          <JobProgress key={running.id} job={running} />
        ))}
        <ErrorNotice error={applying.error} />
        {applying.data === null && <Notice tone="info">Cancelled. The views are as they were.</Notice>}
        {applying.data && (
          <Notice tone="good">
            Re-selected: {changeText(applying.data)}. {gainText(applying.data)}.
          </Notice>
        )}
      </Card>
      <Card
        title="Preview"
        summary={
          previewIsOld || !preview.data
            ? planning
            : `What a re-selection at ${size(preview.data.budget_bytes)} would do. Sizes of new views are estimates.`
        }
      >
        <div className="stack" aria-busy={previewIsOld}>
          <Loaded query={preview}>{(decision) => <Preview decision={decision} views={current.views} />}</Loaded>
        </div>
      </Card>
    </div>
  );
}
