import { type ReactNode, useState } from "react";

import { api, bodyOf, fileBody } from "../api/client";
import { useChange } from "../api/state";
import type { WorkloadImport } from "../api/types";
import { count, counted } from "../format/quantities";
import { OWN_SETTINGS } from "../sql/settings";
import { SqlText } from "../sql/SqlText";
import { Dialog } from "../ui/Dialog";
import { ErrorNotice, Notice } from "../ui/Notice";
import { Select } from "../ui/Select";
import { reasonText } from "./reason";

const MOST_LISTED = 50;
const DIALECTS = ["postgres", "tessera"] as const;

function contentTypeOf({ name }: File): string {
  if (/\.json$/i.test(name)) return "application/json";
  return /\.[ct]sv$/i.test(name) ? "text/csv" : "application/sql";
}

export function ImportDialog({ file, onClose }: { file: File; onClose: () => void }): ReactNode {
  const [dialect, setDialect] = useState(OWN_SETTINGS.dialect);
  const request = { params: { query: { dialect } }, ...fileBody(file, contentTypeOf(file)) };
  const importing = useChange(() => bodyOf(api.PUT("/api/v1/workload", request)));
  return (
    <Dialog title={`Import ${file.name}`} onClose={onClose}>
      {importing.data ? (
        <ImportReport report={importing.data} />
      ) : (
        <>
          <p>This replaces the whole workload, and tuning then follows the file. None of its queries is run.</p>
          <Select
            label="Dialect of the queries that name none"
            options={DIALECTS}
            value={dialect}
            onChange={setDialect}
          />
        </>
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
