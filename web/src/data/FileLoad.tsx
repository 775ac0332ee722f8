import { keepPreviousData, useQuery } from "@tanstack/react-query";
import { X } from "lucide-react";
import { type ReactNode, type Ref, useId, useImperativeHandle, useMemo, useState } from "react";
import { Link } from "react-router";

import { useChange } from "../api/state";
import type { LoadOptions, Table } from "../api/types";
import { useSettled } from "../browser/useSettled";
import { count, counted, size } from "../format/quantities";
import { queryLink } from "../shell/links";
import { starterSql } from "../sql/starter";
import { findTable } from "../sql/tableNames";
import { Card } from "../ui/Card";
import { IconButton } from "../ui/IconButton";
import { Loaded } from "../ui/Loaded";
import { ErrorNotice, Notice, Warnings } from "../ui/Notice";
import { Select } from "../ui/Select";
import { FilePreview } from "./FilePreview";
import type { Part } from "./parts";
import { ReadingOptions } from "./ReadingOptions";
import { type Upload, upload } from "./upload";

const MODES = [
  ["append", "Append to its rows"],
  ["replace", "Replace its rows"],
] as const;

export interface LoadHandle {
  loadIfReady: () => void;
}

interface Props {
  /** They go into one table. */
  parts: Part[];
  firstName: string;
  tables: Table[];
  /** True as the load starts, and false if it then fails. */
  onSent: (isSent: boolean) => void;
  onClose: () => void;
  ref?: Ref<LoadHandle>;
}

/** Shows what a dry run finds in some files, and loads them when the user agrees. */
export function FileLoad({ parts, firstName, tables, onSent, onClose, ref }: Props): ReactNode {
  const [name, setName] = useState(firstName);
  const [options, setOptions] = useState<LoadOptions>({});
  const [types, setTypes] = useState(new Map<string, string>());
  const request = useMemo(() => {
    const chosen = [...types].map(([column, type]) => `${column}:${type}`).join(",");
    return { table: name.trim(), options: { ...options, types: chosen || undefined } };
  }, [name, options, types]);
  const checked = useSettled(request, 400);
  const exists = findTable(tables, request.table) !== undefined;

  const loading = useChange(() => upload(parts, request.table, request.options));
  const check = useQuery({
    queryKey: ["dry load", useId(), checked],
    queryFn: ({ signal }) => upload(parts, checked.table, { ...checked.options, dry_run: true }, signal),
    enabled: checked.table !== "" && !loading.isSuccess,
    placeholderData: keepPreviousData,
    staleTime: Infinity,
    gcTime: 0,
  });
  const isChecked = checked === request && request.table !== "" && check.isSuccess && !check.isPlaceholderData;
  const isReady = isChecked && !loading.isPending && !loading.isSuccess;
  const loadIfReady = (): void => {
    if (!isReady) return;
    onSent(true);
    loading.mutate(undefined, { onError: () => onSent(false) });
  };
  useImperativeHandle(ref, () => ({ loadIfReady }));

  const title = `${parts[0]?.path ?? ""}${parts.length > 1 ? ` and ${count(parts.length - 1)} more` : ""}`;
  const bytes = parts.reduce((sum, { file }) => sum + file.size, 0);
  const summary = `${size(bytes)}${parts.length > 1 ? ". All of them load, or none." : ""}`;
  const close = <IconButton label={`Close ${title}`} Icon={X} onClick={onClose} />;
  if (loading.data) return <LoadedFile report={loading.data} tables={tables} close={close} />;
  return (
    <Card title={title} summary={summary} actions={!loading.isPending && close}>
      <div className="row load-controls">
        <label className="field">
          Table
          <input value={name} onChange={(event) => setName(event.target.value)} />
        </label>
        {exists && (
          <Select
            label="The table exists"
            options={MODES}
            value={options.mode ?? "append"}
            onChange={(mode) => setOptions({ ...options, mode, add_columns: undefined })}
          />
        )}
        {exists && options.mode !== "replace" && (
          <label className="inline-field">
            <input
              type="checkbox"
              checked={options.add_columns ?? false}
              onChange={({ target }) => setOptions({ ...options, add_columns: target.checked || undefined })}
            />
            Add new columns (add_columns)
          </label>
        )}
        <span className="grow" />
        <button className="button primary" disabled={!isReady} onClick={loadIfReady}>
          {loading.isPending ? "Loading…" : isChecked ? `Load ${counted(check.data.rows_added, "row")}` : "Load"}
        </button>
      </div>
      <ErrorNotice error={loading.error} />
      {request.table === "" ? (
        <Notice tone="warning">Give the table a name.</Notice>
      ) : (
        <Loaded query={check} label={parts.length > 1 ? "Reading the files…" : "Reading the file…"}>
          {(found) => (
            <>
              <Warnings warnings={found.warnings} />
              <FilePreview found={found} types={types} onChange={setTypes} />
            </>
          )}
        </Loaded>
      )}
      {types.size > 0 && (
        <div className="row">
          <button className="button" onClick={() => setTypes(new Map())}>
            Use the inferred types
          </button>
        </div>
      )}
      <ReadingOptions options={options} needed={check.isError} onChange={setOptions} />
    </Card>
  );
}

function LoadedFile({ report, tables, close }: { report: Upload; tables: Table[]; close: ReactNode }): ReactNode {
  const { table, rows_added, rows_total } = report;
  const loaded = findTable(tables, table);
  return (
    <Notice tone="good" action={close}>
      Loaded {counted(rows_added, "row")} into <strong>{table}</strong>
      {rows_total !== rows_added && `, which now has ${count(rows_total)}`}.{" "}
      {loaded && <Link to={queryLink(starterSql(loaded))}>Query it</Link>}
    </Notice>
  );
}
