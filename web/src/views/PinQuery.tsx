import { Pin } from "lucide-react";
import { type ReactNode, useState } from "react";
import { Link } from "react-router";

import { pinQuery } from "../api/jobs";
import { useChange } from "../api/state";
import type { Job } from "../api/types";
import { viewLink } from "../shell/links";
import type { SqlSettings } from "../sql/settings";
import { JobProgress } from "../tuning/JobProgress";
import { ErrorNotice, Notice } from "../ui/Notice";

/** Builds a view for a query now, without waiting for tuning. */
export function PinQuery({ sql, settings }: { sql: string; settings: SqlSettings }): ReactNode {
  const [job, setJob] = useState<Job>();
  const pinning = useChange(() => pinQuery(sql, settings, setJob));
  if (pinning.data) {
    return (
      <Notice tone="good">
        <Link to={viewLink(pinning.data)}>View {pinning.data}</Link> is pinned, and serves this query from now on.
      </Notice>
    );
  }
  if (pinning.isPending && job) return <JobProgress job={job} />;
  return (
    <>
      <div className="row">
        <button className="button" disabled={pinning.isPending} onClick={() => pinning.mutate()}>
          <Pin aria-hidden />
          Pin a view for this query
        </button>
      </div>
      <ErrorNotice error={pinning.error} />
    </>
  );
}
