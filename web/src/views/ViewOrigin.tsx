import type { ReactNode } from "react";
import { Link } from "react-router";

import { useDecisions, useWorkload } from "../api/state";
import type { Decision, View } from "../api/types";
import { compact, count, moment, size } from "../format/quantities";
import { decisionLink } from "../shell/links";
import { Card } from "../ui/Card";
import { DataTable } from "../ui/DataTable";
import { Loaded } from "../ui/Loaded";
import { Names } from "../ui/Names";
import { ShapeLink } from "../workload/ShapeLink";

export function ViewOrigin({ view }: { view: View }): ReactNode {
  const served = useWorkload().data?.filter((shape) => shape.view === view.id) ?? [];
  return (
    <Card title="Why it exists">
      <Loaded query={useDecisions()}>{(decisions) => <GreedyPick view={view} decisions={decisions} />}</Loaded>
      {served.length > 0 && (
        <DataTable
          label="Shapes that it serves"
          rows={served}
          firstRows={4}
          columns={[
            { header: "Shapes that it serves", kind: "wide", cell: (shape) => <ShapeLink shape={shape} /> },
            { header: "Frequency", kind: "numeric", cell: ({ frequency }) => count(frequency) },
          ]}
        />
      )}
    </Card>
  );
}

function GreedyPick({ view, decisions }: { view: View; decisions: Decision[] }): ReactNode {
  const decision = decisions.find(({ steps }) => steps.some((step) => step.view === view.id));
  const step = decision?.steps.find((candidate) => candidate.view === view.id);
  if (!decision || !step) {
    return <p>{view.pinned ? "It was pinned by hand." : "No decision on record picked it."}</p>;
  }
  return (
    <>
      <p>
        It was <strong>pick {decision.steps.indexOf(step) + 1}</strong> of {decision.steps.length} in{" "}
        <Link to={decisionLink(decision.time)}>the re-selection on {moment(decision.time)}</Link>. Its benefit was{" "}
        <strong>{count(step.benefit)} rows</strong> that the workload no longer reads, for an estimated{" "}
        {size(step.bytes)}. Picks go by benefit per byte.
      </p>
      {step.runners_up.length > 0 && (
        <DataTable
          label="Runners-up"
          rows={step.runners_up}
          columns={[
            { header: "Runners-up", kind: "wide", cell: ({ attributes }) => <Names names={attributes} /> },
            { header: "Benefit", kind: "numeric", cell: ({ benefit }) => compact(benefit) },
          ]}
        />
      )}
    </>
  );
}
