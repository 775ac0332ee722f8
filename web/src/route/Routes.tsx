import "./route.css";

import { useMutation, useQuery } from "@tanstack/react-query";
import { Scale } from "lucide-react";
import { type ReactNode, useId } from "react";

import { explainSql, type Result, runSql } from "../api/queries";
import type { SqlSettings } from "../sql/settings";
import { Card } from "../ui/Card";
import { Loaded, Loading } from "../ui/Loaded";
import { ErrorNotice, Notice } from "../ui/Notice";
import { Comparison } from "./Comparison";
import { ConsideredViews } from "./ConsideredViews";
import { RouteFragments } from "./RouteFragments";
import { RouteSummary } from "./RouteSummary";
import { TableFragments } from "./TableFragments";

interface Props {
  /** It is run again for the comparison, so it must not be a write. */
  sql: string;
  settings: SqlSettings;
  result: Result;
}

/** Where each aggregate of a result went. Give it a new key for each result. */
export function Routes({ sql, settings, result }: Props): ReactNode {
  const { routes } = result;
  const explained = useQuery({
    queryKey: ["explain", useId()],
    queryFn: () => explainSql(sql, settings),
    enabled: routes.length > 0,
    gcTime: 0,
  });
  const onBase = useMutation({ mutationFn: () => runSql(sql, settings, { useViews: false }), gcTime: 0 });
  if (routes.length === 0) {
    return <Notice tone="info">No route: views serve aggregates over stored tables, and this query has none.</Notice>;
  }
  const compare = routes.some(({ view }) => view !== null) && (
    <button className="button" onClick={() => onBase.isPending || onBase.mutate()}>
      <Scale aria-hidden />
      Compare with base tables
    </button>
  );
  return (
    <Card title={routes.length === 1 ? "Route" : `Routes of ${routes.length} aggregates`} actions={compare}>
      {onBase.isPending && <Loading label="Running on the base tables…" />}
      <ErrorNotice error={onBase.error} />
      {onBase.data && <Comparison routed={result} onBase={onBase.data} />}
      {routes.map((route, index) => (
        <div key={index} className="route">
          <div className="stack">
            <RouteSummary route={route} pinnable={routes.length === 1 ? { sql, settings } : undefined} />
            {route.view !== null && <RouteFragments viewId={route.view} route={route} />}
            {route.view === null && route.fragments_total > 0 && <TableFragments route={route} />}
          </div>
          <div className="stack tight">
            <h3>Views considered</h3>
            <Loaded query={explained}>
              {(verdicts) => <ConsideredViews route={route} considered={verdicts[index]?.considered ?? []} />}
            </Loaded>
          </div>
        </div>
      ))}
    </Card>
  );
}
