import "./explore.css";

import { type ReactNode, useEffect, useMemo } from "react";
import { Link, Navigate, useSearchParams } from "react-router";

import { useCatalog } from "../api/state";
import type { Catalog, Table } from "../api/types";
import { largestTable } from "../sql/starter";
import { findTable } from "../sql/tableNames";
import { Empty } from "../ui/Empty";
import { Loaded } from "../ui/Loaded";
import { Page, Workbench } from "../ui/Page";
import { Select } from "../ui/Select";
import { Dimensions } from "./Dimensions";
import { lastLink, openingLink } from "./lastLink";
import { type Pivot, readPivot } from "./pivot";
import { PivotResult } from "./PivotResult";
import { Shelves } from "./Shelves";
import { starOf } from "./star";

export function ExplorePage(): ReactNode {
  const catalog = useCatalog();
  const [params] = useSearchParams();
  const tables = catalog.data?.tables ?? [];
  const linked = params.get("fact");
  const fact = linked === null ? largestTable(tables) : findTable(tables, linked);
  // The history never keeps a bare link, or Back would lead to the pivot that it has just left.
  const opening = catalog.data && params.size === 0 && openingLink(catalog.data);
  if (opening) return <Navigate to={{ search: opening }} replace />;
  if (catalog.data && fact) return <Explorer catalog={catalog.data} fact={fact} />;
  return (
    <Page title="Explore">
      <Loaded query={catalog}>
        {() => (
          <div className="card">
            <Empty title={linked === null ? "There are no tables yet" : `There is no table ${linked}`}>
              <Link to="/data">Go to Data</Link>
            </Empty>
          </div>
        )}
      </Loaded>
    </Page>
  );
}

function Explorer({ catalog, fact }: { catalog: Catalog; fact: Table }): ReactNode {
  const [params, setParams] = useSearchParams();
  const linked = params.get("pivot");
  const star = useMemo(() => starOf(fact, catalog), [fact, catalog]);
  const pivot = useMemo(() => readPivot(linked, star), [linked, star]);
  useEffect(() => lastLink.set(params.toString()), [params]);
  // Each change is a step in the browser's history, so Back undoes it.
  const change = (next: Pivot): void =>
    setParams({ ...Object.fromEntries(params), fact: fact.name, pivot: JSON.stringify(next) });
  return (
    <Workbench
      title="Explore"
      panelLabel="Pivot"
      panel={
        <>
          <Select
            label="Fact table"
            options={catalog.tables.map(({ name }) => name)}
            value={fact.name}
            onChange={(name) => setParams({ fact: name })}
          />
          {pivot && <Shelves star={star} pivot={pivot} onChange={change} />}
          <Dimensions star={star} tables={catalog.tables} />
          {pivot && linked !== null && (
            <button className="button" onClick={() => setParams({ fact: fact.name })}>
              Clear the pivot
            </button>
          )}
        </>
      }
    >
      {pivot === undefined ? (
        <Empty title="This link's pivot does not fit the tables">
          <p>A column or a relationship that it uses may be gone.</p>
          <button className="button" onClick={() => setParams({ fact: fact.name })}>
            Start anew
          </button>
        </Empty>
      ) : pivot.measures.length === 0 ? (
        <Empty title="Add a measure" />
      ) : (
        <PivotResult key={fact.name} star={star} pivot={pivot} onChange={change} />
      )}
    </Workbench>
  );
}
