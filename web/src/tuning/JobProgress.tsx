import type { ReactNode } from "react";

import { useIsAdmin } from "../api/access";
import { cancelJob } from "../api/jobs";
import { useChange } from "../api/state";
import type { Job } from "../api/types";
import { ErrorNotice } from "../ui/Notice";

const LABELS: Record<string, string> = { pin: "Pinning a view", reselect: "Re-selecting" };

export function JobProgress({ job }: { job: Job }): ReactNode {
  const cancelling = useChange(() => cancelJob(job.id));
  const isAdmin = useIsAdmin();
  const label = LABELS[job.kind] ?? "Mining";
  return (
    <>
      <div className="notice">
        <div>
          <p className="ellipsis">
            <strong>{label}</strong> <span className="muted">{job.stage}</span>
          </p>
          <progress aria-label={label} value={job.progress} />
        </div>
        {isAdmin && (
          <button className="button" disabled={cancelling.isPending} onClick={() => cancelling.mutate()}>
            Cancel
          </button>
        )}
      </div>
      <ErrorNotice error={cancelling.error} />
    </>
  );
}
