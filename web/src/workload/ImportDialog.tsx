import type { ReactNode } from "react";

import { api, bodyOf, fileBody } from "../api/client";
import { useChange } from "../api/state";
import type { WorkloadImport } from "../api/types";
import { count, counted } from "../format/quantities";
import { SqlText } from "../sql/SqlText";
import { Dialog } from "../ui/Dialog";
import { ErrorNotice, Notice } from "../ui/Notice";
import { reasonText } from "./reason";

const MOST_LISTED = 50;

function contentTypeOf({ name }: File): string {
  if (/\.json$/i.test(name)) return "application/json";
  return /\.[ct]sv$/i.test(name) ? "text/csv" : "application/sql";
}

export function ImportDialog({ file, onClose }: { file: File; onClose: () => void }): ReactNode {
  const importing = useChange(() => bodyOf(api.PUT("/api/v1/workload", fileBody(file, contentTypeOf(file)))));
  return (
    <Dialog title={`Import ${file.name}`} onClose={onClose}>
      {importing.data ? (
        <ImportReport report={importing.data} />
      ) : (
        <p>This replaces the whole workload, and tuning then follows the file. None of its queries is run.</p>
      )}
      <ErrorNotice error={importing.error} />
      <div className="row end">
        <button
          className="button primary"
          disabled={importing.isPending}
          onClick={importing.data ? onClose : () => importing.mutate()}
        >
          {importing.data ? "Done" : "Replace the workload"}
        </button>
      </div>
    </Dialog>
  );
}

function ImportReport({ report: { accepted, skipped } }: { report: WorkloadImport }): ReactNode {
  return (
    <>
      <Notice tone={skipped.length > 0 ? "warning" : "good"}>
        {counted(accepted, "query", "queries")} accepted, {count(skipped.length)} skipped.
      </Notice>
      <ul className="list">
        {skipped.slice(0, MOST_LISTED).map(({ sql, reason }, index) => (
          <li key={index}>
            <SqlText sql={sql} layout="clipped" />
            <p className="muted small">{reasonText(reason)}</p>
          </li>
        ))}
        {skipped.length > MOST_LISTED && <li className="muted">And {count(skipped.length - MOST_LISTED)} more.</li>}
      </ul>
    </>
  );
}
