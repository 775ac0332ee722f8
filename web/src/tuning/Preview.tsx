import type { ReactNode } from "react";

import type { Decision, View } from "../api/types";
import { count, size } from "../format/quantities";
import { DataTable } from "../ui/DataTable";
import { Names } from "../ui/Names";
import { Warnings } from "../ui/Notice";
import { Stat } from "../ui/Stat";
import { CutTables } from "./CutTables";

const TONES = { Add: "good", Drop: "problem", "Cut anew": "" };

interface Change {
  action: keyof typeof TONES;
  id: string;
  view: Pick<View, "attributes" | "bytes"> | undefined;
}

export function Preview({ decision, views }: { decision: Decision; views: View[] }): ReactNode {
  const changesOf = (action: Change["action"], ids: string[]): Change[] =>
    ids.map((id) => ({ action, id, view: [...decision.views, ...views].find((view) => view.id === id) }));
  const changes = [
    ...changesOf("Add", decision.added),
    ...changesOf("Drop", decision.dropped),
    ...changesOf("Cut anew", decision.recut),
  ];
  return (
    <>
      <dl className="stats preview-stats">
        <Stat
          label="Rows per query"
          value={`${count(decision.predicted_rows_before)} → ${count(decision.predicted_rows_after)}`}
        />
        <Stat label="Added" value={count(decision.added.length)} />
        <Stat label="Dropped" value={count(decision.dropped.length)} />
        <Stat label="Kept" value={count(decision.kept.length)} />
      </dl>
      <Warnings warnings={decision.warnings} />
      <CutTables decision={decision} />
      {changes.length === 0 ? (
        <p className="muted">{decision.tables.length > 0 ? "No view would change." : "Nothing would change."}</p>
      ) : (
        <div className="preview-changes" tabIndex={0} role="group" aria-label="Changes">
          <DataTable
            label="Changes to views"
            rows={changes}
            columns={[
              {
                header: "Change",
                cell: ({ action, id }) => (
                  <span className={`badge ${TONES[action]}`}>{action === "Add" ? action : `${action} ${id}`}</span>
                ),
              },
              { header: "Attributes", kind: "wide", cell: ({ view }) => view && <Names names={view.attributes} /> },
              { header: "Size", kind: "numeric", cell: ({ view }) => view && size(view.bytes) },
            ]}
          />
        </div>
      )}
    </>
  );
}
