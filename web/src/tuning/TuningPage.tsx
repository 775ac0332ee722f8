import "./tuning.css";

import { Pause, Play } from "lucide-react";
import type { ReactNode } from "react";

import { useIsAdmin } from "../api/access";
import { api, bodyOf } from "../api/client";
import { useChange, useTuning, useViews, useWorkload } from "../api/state";
import type { Tuning } from "../api/types";
import { count, size } from "../format/quantities";
import { Bar } from "../ui/Bar";
import { Empty } from "../ui/Empty";
import { Loaded } from "../ui/Loaded";
import { ErrorNotice } from "../ui/Notice";
import { Page } from "../ui/Page";
import { Stat } from "../ui/Stat";
import { DecisionHistory } from "./DecisionHistory";
import { WhatIf } from "./WhatIf";

function statusOf({ auto_tune, paused }: Tuning): { value: string; note: string } {
  if (!auto_tune) return { value: "Off", note: "The server runs with --auto-tune off." };
  if (paused) return { value: "Paused", note: "The workload is still logged, and views stay current." };
  return { value: "On", note: "Views follow the workload by themselves." };
}

export function TuningPage(): ReactNode {
  const [tuning, views, workload, isAdmin] = [useTuning(), useViews(), useWorkload(), useIsAdmin()];
  const pausing = useChange((paused: boolean) => bodyOf(api.PATCH("/api/v1/admin/tuning", { body: { paused } })));
  const paused = tuning.data?.paused;
  return (
    <Page
      title="Tuning"
      summary="What the budget buys, and each choice of views so far."
      actions={
        isAdmin &&
        tuning.data?.auto_tune && (
          <button className="button" onClick={() => pausing.mutate(!paused)}>
            {paused ? <Play aria-hidden /> : <Pause aria-hidden />}
            {paused ? "Resume tuning" : "Pause tuning"}
          </button>
        )
      }
    >
      <ErrorNotice error={pausing.error} />
      <Loaded query={tuning}>
        {(settings) => (
          <Loaded query={views}>
            {(list) => (
              <>
                <dl className="stats cards">
                  <Stat label="Automatic tuning" {...statusOf(settings)} />
                  <Stat
                    label="Budget"
                    value={size(list.budget_bytes)}
                    bar={<Bar value={list.bytes} of={list.budget_bytes} />}
                    note={`${size(list.bytes)} used`}
                  />
                  <Stat
                    label="Views"
                    value={count(list.views.length)}
                    note={`${count(list.views.filter(({ pinned }) => pinned).length)} pinned`}
                  />
                </dl>
                {isAdmin && (
                  <Loaded query={workload}>
                    {(shapes) =>
                      shapes.length > 0 ? (
                        <WhatIf current={list} />
                      ) : (
                        <div className="card">
                          <Empty title="There is no workload to tune for">
                            <p>Run some aggregates, or import them on the Workload page.</p>
                          </Empty>
                        </div>
                      )
                    }
                  </Loaded>
                )}
              </>
            )}
          </Loaded>
        )}
      </Loaded>
      <DecisionHistory />
    </Page>
  );
}
