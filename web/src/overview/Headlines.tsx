import type { ReactNode } from "react";

import type { Activity, ViewList } from "../api/types";
import { compact, count, counted, duration, percent, size } from "../format/quantities";
import { Bar } from "../ui/Bar";
import { Stat } from "../ui/Stat";

export function Headlines({ activity, views }: { activity: Activity; views: ViewList }): ReactNode {
  const { aggregates, aggregates_on_views, rows_scanned, rows_skipped, intervals, failed_queries } = activity;
  const allRows = rows_scanned + rows_skipped;
  const latest = intervals.at(-1);
  return (
    <dl className="stats cards">
      <Stat
        label="Queries on views"
        value={percent(aggregates_on_views, aggregates)}
        bar={<Bar value={aggregates_on_views} of={aggregates} />}
        note={`${count(aggregates_on_views)} of ${counted(aggregates, "aggregate")}`}
      />
      <Stat
        label="Rows skipped"
        value={percent(rows_skipped, allRows)}
        bar={<Bar value={rows_skipped} of={allRows} />}
        note={`${compact(rows_skipped)} skipped, ${compact(rows_scanned)} read`}
      />
      <Stat
        label="Budget used"
        value={percent(views.bytes, views.budget_bytes)}
        bar={
          <Bar
            value={views.bytes}
            of={views.budget_bytes}
            tone={views.bytes > views.budget_bytes ? "problem" : "good"}
          />
        }
        note={`${size(views.bytes)} of ${size(views.budget_bytes)}, in ${counted(views.views.length, "view")}`}
      />
      <Stat
        label="Latest median latency"
        value={latest ? duration(latest.median_ms) : "–"}
        note={
          <>
            {latest ? `99th percentile: ${duration(latest.p99_ms)}` : "No query in the last hour"}
            {failed_queries > 0 && <p>{counted(failed_queries, "query", "queries")} failed in all</p>}
          </>
        }
      />
    </dl>
  );
}
