import { ChevronDown, ChevronRight } from "lucide-react";
import { type ReactNode, useEffect, useRef, useState } from "react";

import { useDecisions, useWorkload } from "../api/state";
import type { Decision } from "../api/types";
import { useLinkParam } from "../browser/useLinkParam";
import { count, size } from "../format/quantities";
import { sentence } from "../format/sentence";
import { OWN_SETTINGS } from "../sql/settings";
import { Card } from "../ui/Card";
import { DataTable, ShowMore } from "../ui/DataTable";
import { Empty } from "../ui/Empty";
import { Loaded } from "../ui/Loaded";
import { Names } from "../ui/Names";
import { Warnings } from "../ui/Notice";
import { reasonText } from "../workload/reason";
import { ShapeLink } from "../workload/ShapeLink";
import { CutTables } from "./CutTables";
import { DecisionLine } from "./DecisionLine";

const PAGE = 20;

export function DecisionHistory(): ReactNode {
  const [opened, setOpened] = useLinkParam("decision");
  const [shown, setShown] = useState(PAGE);
  return (
    <Card title="History" summary="Every re-selection by hand, and each automatic one that changed something.">
      <Loaded query={useDecisions()}>
        {(decisions) => (
          <>
            {decisions.length === 0 && <Empty title="No decisions yet" />}
            <ul className="list">
              {decisions.map((decision, index) => {
                const open = decision.time === opened;
                if (index >= shown && !open) return null;
                return (
                  <li key={decision.time} className="stack">
                    <button
                      className="decision-toggle"
                      aria-expanded={open}
                      onClick={() => setOpened(open ? null : decision.time)}
                    >
                      {open ? <ChevronDown aria-hidden /> : <ChevronRight aria-hidden />}
                      <DecisionLine decision={decision} />
                    </button>
                    {open && <DecisionDetail decision={decision} />}
                  </li>
                );
              })}
            </ul>
            <ShowMore shown={shown} total={decisions.length} onMore={() => setShown(shown + PAGE)} />
          </>
        )}
      </Loaded>
    </Card>
  );
}

function DecisionDetail({ decision }: { decision: Decision }): ReactNode {
  const { steps, shapes, added, recut, dropped } = decision;
  const detail = useRef<HTMLDivElement>(null);
  useEffect(() => {
    detail.current?.parentElement?.scrollIntoView({ block: "nearest" });
  }, []);
  // A decision records only a query's text. The workload has its settings, while it is still the shape's latest.
  const logged = new Map(useWorkload().data?.map((shape) => [shape.sql, shape]));
  const fateOf = (view: string): string =>
    added.includes(view) ? "added" : recut.includes(view) ? "cut anew" : "kept";
  return (
    <div ref={detail} className="stack decision-detail">
      <p>
        {sentence(decision.trigger)} The budget was {size(decision.budget_bytes)}.
        {dropped.length > 0 && ` Dropped: ${dropped.join(", ")}.`}
      </p>
      <Warnings warnings={decision.warnings} />
      {steps.length > 0 && (
        <DataTable
          label="Greedy picks"
          rows={steps}
          columns={[
            { header: "Pick", kind: "numeric", cell: (step) => steps.indexOf(step) + 1 },
            {
              header: "View",
              cell: ({ view }) => <span className="nowrap">{view ? `${view}, ${fateOf(view)}` : "Not built"}</span>,
            },
            { header: "Attributes", kind: "wide", cell: ({ attributes }) => <Names names={attributes} /> },
            { header: "Benefit in rows", kind: "numeric", cell: ({ benefit }) => count(benefit) },
            { header: "Estimated size", kind: "numeric", cell: ({ bytes }) => size(bytes) },
          ]}
        />
      )}
      <CutTables decision={decision} />
      <DataTable
        label="Effect on each shape"
        rows={shapes}
        firstRows={5}
        columns={[
          {
            header: "Shape",
            kind: "wide",
            cell: (shape) => (
              <>
                <ShapeLink shape={logged.get(shape.sql) ?? { ...OWN_SETTINGS, ...shape }} />
                {shape.reason && <p className="muted small">{reasonText(shape.reason)}</p>}
              </>
            ),
          },
          { header: "Rows before", kind: "numeric", cell: ({ rows_before }) => count(rows_before) },
          { header: "Rows after", kind: "numeric", cell: ({ rows_after }) => count(rows_after) },
        ]}
      />
    </div>
  );
}
