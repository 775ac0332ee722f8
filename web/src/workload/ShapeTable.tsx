import { type ReactNode, useState } from "react";
import { Link } from "react-router";

import type { Shape } from "../api/types";
import { useLinkParam } from "../browser/useLinkParam";
import { compact, count, counted, duration } from "../format/quantities";
import { viewLink } from "../shell/links";
import { Bar } from "../ui/Bar";
import { Card } from "../ui/Card";
import { DataTable, type TableColumn } from "../ui/DataTable";
import { Empty } from "../ui/Empty";
import { Switch } from "../ui/Switch";
import { reasonText } from "./reason";
import { ShapeLink } from "./ShapeLink";

const SUBSETS = ["All", "Hits", "Misses"] as const;

function Verdict({ shape, missed }: { shape: Shape; missed: boolean }): ReactNode {
  if (missed) return <span className="badge problem">Miss</span>;
  // A view can serve it now, but none has been asked to yet.
  if (!shape.view) return <span className="badge good">Hit next time</span>;
  return (
    <Link className="badge good plain-link" to={viewLink(shape.view)}>
      Hit on {shape.view}
    </Link>
  );
}

function columnsFor(shapes: Shape[], reasons: Map<string, string>): TableColumn<Shape>[] {
  const most = (value: (shape: Shape) => number): number => Math.max(...shapes.map(value));
  const [mostFrequent, costliest] = [most(({ frequency }) => frequency), most(({ cost }) => cost)];
  return [
    {
      header: "Latest query",
      kind: "wide",
      cell(shape) {
        const reason = reasons.get(shape.id);
        return (
          <div className="stack tight">
            <ShapeLink shape={shape} />
            {reason !== undefined && <p className="muted small">{reasonText(reason)}</p>}
          </div>
        );
      },
    },
    { header: "Route", cell: (shape) => <Verdict shape={shape} missed={reasons.has(shape.id)} /> },
    {
      header: "Frequency",
      kind: "numeric",
      rank: ({ frequency }) => frequency,
      cell: ({ frequency }) => (
        <>
          {frequency < 1 ? compact(frequency) : count(frequency)}
          <Bar value={frequency} of={mostFrequent} tone="plain" />
        </>
      ),
    },
    {
      header: "Cost",
      kind: "numeric",
      rank: ({ cost }) => cost,
      cell: ({ id, cost }) => (
        <>
          {compact(Math.round(cost))}
          <Bar value={cost} of={costliest} tone={reasons.has(id) ? "problem" : "plain"} />
        </>
      ),
    },
    { header: "Runs on views", kind: "numeric", cell: ({ hits, runs }) => `${count(hits)} of ${count(runs)}` },
    {
      header: "Mean time",
      kind: "numeric",
      rank: ({ mean_ms }) => mean_ms ?? 0,
      cell: ({ mean_ms }) => (typeof mean_ms === "number" ? duration(mean_ms) : "–"),
    },
  ];
}

export function ShapeTable({ shapes, misses }: { shapes: Shape[]; misses: Shape[] }): ReactNode {
  const [linkedSubset, setSubset] = useLinkParam("show");
  const subset = SUBSETS.find((known) => known === linkedSubset) ?? "All";
  const [search, setSearch] = useState("");
  const reasons = new Map(misses.map(({ id, reason }) => [id, reason ?? "no view serves it"]));
  const shown = shapes.filter(
    ({ id, sql }) =>
      (subset === "All" || reasons.has(id) === (subset === "Misses")) &&
      sql.toLowerCase().includes(search.toLowerCase()),
  );
  return (
    <Card
      title={`${counted(shapes.length, "shape")}, ${counted(misses.length, "miss", "misses")}`}
      summary="Cost is recent frequency × the rows that the latest query read."
      actions={
        <>
          <input
            type="search"
            aria-label="Find in SQL"
            placeholder="Find in SQL"
            value={search}
            onChange={(event) => setSearch(event.target.value)}
          />
          <Switch label="Show" options={SUBSETS} value={subset} onChange={setSubset} />
        </>
      }
    >
      {shown.length > 0 ? (
        <DataTable label="Shapes" rows={shown} columns={columnsFor(shapes, reasons)} rankedBy="Frequency" />
      ) : (
        <Empty title="No shape matches" />
      )}
    </Card>
  );
}
