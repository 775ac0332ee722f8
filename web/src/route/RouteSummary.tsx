import type { ReactNode } from "react";
import { Link } from "react-router";

import { useIsAdmin } from "../api/access";
import type { Route } from "../api/types";
import { count, percent } from "../format/quantities";
import { viewLink } from "../shell/links";
import type { SqlSettings } from "../sql/settings";
import { Notice } from "../ui/Notice";
import { Stat } from "../ui/Stat";
import { PinQuery } from "../views/PinQuery";
import { reasonText } from "../workload/reason";

interface Props {
  route: Route;
  /** SQL for which to offer a pinned view, should none have served. */
  pinnable: { sql: string; settings: SqlSettings } | undefined;
}

export function RouteSummary({ route, pinnable }: Props): ReactNode {
  const { view, fragments, fragments_total, rows_scanned, base_rows, reason } = route;
  const isAdmin = useIsAdmin();
  const outOf = (part: number, total: number): ReactNode => (
    <>
      {count(part)} <small>of {count(total)}</small>
    </>
  );
  return (
    <>
      <dl className="stats route-stats">
        <Stat label="Served by" value={view === null ? "Base tables" : <Link to={viewLink(view)}>View {view}</Link>} />
        {(view !== null || fragments_total > 0) && (
          <Stat label="Fragments read" value={outOf(fragments.length, fragments_total)} />
        )}
        <Stat label="Rows read" value={outOf(rows_scanned, base_rows)} />
        <Stat label="Rows skipped" value={percent(Math.max(0, base_rows - rows_scanned), base_rows)} />
      </dl>
      {reason !== null && <Notice tone="warning">{reasonText(reason)}</Notice>}
      {view === null && isAdmin && pinnable !== undefined && <PinQuery {...pinnable} />}
    </>
  );
}
