import "./views.css";

import { type ReactNode, useMemo, useState } from "react";
import { Link } from "react-router";

import { useDecisions, useViews } from "../api/state";
import type { Decision, View } from "../api/types";
import { useLinkParam } from "../browser/useLinkParam";
import { count, counted, moment, size } from "../format/quantities";
import { viewLink } from "../shell/links";
import { Card } from "../ui/Card";
import { DataTable, type TableColumn } from "../ui/DataTable";
import { Empty } from "../ui/Empty";
import { Loaded } from "../ui/Loaded";
import { Names } from "../ui/Names";
import { ErrorNotice } from "../ui/Notice";
import { Page } from "../ui/Page";
import { Select } from "../ui/Select";
import { latticeOf, picksOf } from "./lattice";
import { LatticeGraph } from "./LatticeGraph";

interface Props {
  views: View[];
  latest: Decision | undefined;
}

export function ViewsPage(): ReactNode {
  const [list, decisions] = [useViews(), useDecisions()];
  const latest = decisions.data?.[0];
  return (
    <Page
      title="Views"
      summary={
        list.data &&
        `${counted(list.data.views.length, "view")}, in ${size(list.data.bytes)} of a budget of ${size(list.data.budget_bytes)}.`
      }
    >
      <Loaded query={list}>
        {({ views }) =>
          views.length > 0 ? (
            <>
              <ErrorNotice error={decisions.error} />
              <Lattice views={views} latest={latest} />
              <Card title="All views">
                <DataTable label="Views" rows={views} columns={viewColumns(latest)} />
              </Card>
            </>
          ) : (
            <div className="card">
              <Empty title="There are no views yet">
                <p>
                  Views are built for aggregates that repeat. <Link to="/query">Run some</Link>, or see{" "}
                  <Link to="/tuning">Tuning</Link>.
                </p>
              </Empty>
            </div>
          )
        }
      </Loaded>
    </Page>
  );
}

function Lattice({ views, latest }: Props): ReactNode {
  const facts = [...new Set(views.map(({ table }) => table))];
  const [linkedFact, setFact] = useLinkParam("fact");
  const fact = facts.find((name) => name === linkedFact) ?? facts[0] ?? "";
  const [withRunnersUp, setWithRunnersUp] = useState(false);
  const nodes = useMemo(() => {
    const ofFact = views.filter(({ table }) => table === fact);
    return latticeOf(ofFact, latest, withRunnersUp);
  }, [views, fact, latest, withRunnersUp]);
  return (
    <Card
      title="Cube lattice"
      summary={latest && `Picks are those of the re-selection on ${moment(latest.time)}.`}
      actions={
        <>
          {facts.length > 1 && (
            <Select label="Fact table" labelAt="left" options={facts} value={fact} onChange={setFact} />
          )}
          {latest && (
            <label className="inline-field">
              <input
                type="checkbox"
                checked={withRunnersUp}
                onChange={({ target }) => setWithRunnersUp(target.checked)}
              />
              Show runners-up
            </label>
          )}
        </>
      }
    >
      <LatticeGraph fact={fact} nodes={nodes} />
    </Card>
  );
}

function viewColumns(latest: Decision | undefined): TableColumn<View>[] {
  const picks = picksOf(latest);
  const figure = (header: string, rank: (view: View) => number, format = count): TableColumn<View> => ({
    header,
    kind: "numeric",
    rank,
    cell: (view) => format(rank(view)),
  });
  return [
    { header: "View", cell: ({ id }) => <Link to={viewLink(id)}>{id}</Link> },
    { header: "Pick", kind: "numeric", cell: ({ id }) => picks.get(id) ?? "–" },
    {
      header: "Attributes",
      kind: "wide",
      cell: ({ attributes, pinned, out_of_service }) => (
        <div className="row">
          {pinned && <span className="badge good">Pinned</span>}
          {out_of_service && <span className="badge problem">Out of service</span>}
          <Names names={attributes} />
        </div>
      ),
    },
    figure("Rows", ({ rows }) => rows),
    figure("Fragments", ({ fragments_total }) => fragments_total),
    figure("Size", ({ bytes }) => bytes, size),
    figure("Hits", ({ hits }) => hits),
  ];
}
