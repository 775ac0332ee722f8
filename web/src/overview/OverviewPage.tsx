import "./overview.css";

import { SquareTerminal } from "lucide-react";
import type { ReactNode } from "react";
import { Link } from "react-router";

import { useSeesAllSql } from "../api/access";
import { useActivity, useCatalog, useViews, useWorkload } from "../api/state";
import { counted, moment } from "../format/quantities";
import { RunningNow } from "../running/RunningNow";
import { Card } from "../ui/Card";
import { Loaded } from "../ui/Loaded";
import { Page } from "../ui/Page";
import { CostliestMisses } from "./CostliestMisses";
import { FirstSteps } from "./FirstSteps";
import { Headlines } from "./Headlines";
import { LatencyChart } from "./LatencyChart";
import { RecentDecisions } from "./RecentDecisions";

export function OverviewPage(): ReactNode {
  const [catalog, activity, views, workload] = [useCatalog(), useActivity(), useViews(), useWorkload()];
  const hasTables = Boolean(catalog.data?.tables.length);
  const seesAllSql = useSeesAllSql();
  return (
    <Page
      title="Overview"
      summary={
        hasTables &&
        activity.data &&
        `${counted(activity.data.queries, "query", "queries")} answered since the server started on ${moment(activity.data.since)}.`
      }
      actions={
        hasTables && (
          <Link className="button primary" to="/query">
            <SquareTerminal aria-hidden />
            Run a query
          </Link>
        )
      }
    >
      <Loaded query={catalog}>
        {({ tables }) => (
          <>
            {(!hasTables || (seesAllSql && workload.data?.length === 0)) && <FirstSteps tables={tables} />}
            {hasTables && (
              <Loaded query={activity}>
                {(totals) => <Loaded query={views}>{(list) => <Headlines activity={totals} views={list} />}</Loaded>}
              </Loaded>
            )}
          </>
        )}
      </Loaded>
      {/* Statements run without tables too, such as the first load. */}
      <RunningNow />
      {hasTables && (
        <>
          {activity.data && (
            <Card title="Latency" summary="The last hour.">
              <LatencyChart activity={activity.data} />
            </Card>
          )}
          {seesAllSql && (
            <div className="halves">
              <RecentDecisions />
              <CostliestMisses />
            </div>
          )}
        </>
      )}
    </Page>
  );
}
