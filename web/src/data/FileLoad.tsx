import { keepPreviousData, useQuery } from "@tanstack/react-query";
import { X } from "lucide-react";
import { type ReactNode, useId, useMemo, useState } from "react";
import { Link } from "react-router";

import { useChange } from "../api/state";
import type { Column, LoadOptions, LoadReport, Table } from "../api/types";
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
import { ReadingOptions } from "./ReadingOptions";
import { defaultTableName, upload } from "./upload";

const TYPES = ["VARCHAR", "BIGINT", "DOUBLE", "DECIMAL(18,2)", "BOOLEAN", "DATE", "TIMESTAMP"];
const MODES = [
  ["append", "Append to its rows"],
  ["replace", "Replace its rows"],
] as const;

interface Props {
  file: File;
  tables: Table[];
  onClose: () => void;
}

/** Shows what a dry run finds in a file, and loads it when the user agrees. */
export function FileLoad({ file, tables, onClose }: Props): ReactNode {
  const [name, setName] = useState(defaultTableName(file.name));
  const [options, setOptions] = useState<LoadOptions>({});
  const [types, setTypes] = useState(new Map<string, string>());
  const request = useMemo(() => {
    const chosen = [...types].map(([column, type]) => `${column}:${type}`).join(",");
    return { table: name.trim(), options: { ...options, types: chosen || undefined } };
  }, [name, options, types]);
  const checked = useSettled(request, 400);
  const exists = findTable(tables, request.table) !== undefined;

  const loading = useChange(() => upload(file, request.table, request.options));
  const check = useQuery({
    queryKey: ["dry load", useId(), checked],
    queryFn: ({ signal }) => upload(file, checked.table, { ...checked.options, dry_run: true }, signal),
    enabled: checked.table !== "" && !loading.isSuccess,
    placeholderData: keepPreviousData,
    staleTime: Infinity,
    gcTime: 0,
  });
  const isChecked = checked === request && request.table !== "" && check.isSuccess && !check.isPlaceholderData;

  const close = <IconButton label={`Close ${file.name}`} Icon={X} onClick={onClose} />;
  if (loading.data) return <LoadedFile report={loading.data} tables={tables} close={close} />;
  return (
    <Card title={file.name} summary={size(file.size)} actions={!loading.isPending && close}>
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
            onChange={(mode) => setOptions({ ...options, mode })}
          />
        )}
        <span className="grow" />
        <button className="button primary" disabled={!isChecked || loading.isPending} onClick={() => loading.mutate()}>
          {loading.isPending ? "Loading…" : isChecked ? `Load ${counted(check.data.rows_added, "row")}` : "Load"}
        </button>
      </div>
      <ErrorNotice error={loading.error} />
      {request.table === "" ? (
        <Notice tone="warning">Give the table a name.</Notice>
      ) : (
        <Loaded query={check} label="Reading the file…">
          {({ columns, warnings }) => (
            <>
              <Warnings warnings={warnings} />
              <InferredTypes columns={columns} types={types} onChange={setTypes} />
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

interface TypesProps {
  columns: Column[];
  /** The types that the user has set. */
  types: Map<string, string>;
  onChange: (types: Map<string, string>) => void;
}

function InferredTypes({ columns, types, onChange }: TypesProps): ReactNode {
  return (
    <div className="field-grid" role="group" aria-label="Column types">
      {columns.map(({ name, type }) => (
        <Select
          key={name}
          label={name}
          options={[...new Set([type, ...TYPES])]}
          value={types.get(name) ?? type}
          onChange={(chosen) => onChange(new Map(types).set(name, chosen))}
        />
      ))}
    </div>
  );
}

function LoadedFile({ report, tables, close }: { report: LoadReport; tables: Table[]; close: ReactNode }): ReactNode {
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
