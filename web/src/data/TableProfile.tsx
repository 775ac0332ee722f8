import { useQuery } from "@tanstack/react-query";
import { type ReactNode, useState } from "react";

import { api, bodyOf } from "../api/client";
import type { Profile, Table } from "../api/types";
import { measureText } from "../format/cells";
import { count, percent } from "../format/quantities";
import { Bar } from "../ui/Bar";
import { Card } from "../ui/Card";
import { DataTable } from "../ui/DataTable";
import { Loaded } from "../ui/Loaded";

type ColumnProfile = Profile["columns"][number];

/** A profile reads every value, so that of a larger table waits to be asked for. */
const MOST_VALUES_UNASKED = 10_000_000;

export function TableProfile({ table }: { table: Table }): ReactNode {
  const { name, rows, bytes, columns } = table;
  const [isAsked, setAsked] = useState(false);
  const isWanted = isAsked || rows * columns.length <= MOST_VALUES_UNASKED;
  const profile = useQuery({
    queryKey: ["profile", name, rows, bytes, columns],
    queryFn: ({ signal }) => bodyOf(api.GET("/api/v1/tables/{name}/profile", { params: { path: { name } }, signal })),
    enabled: isWanted,
    // A table that is being written changes all the time, and its last profile is better than a spinner.
    placeholderData: (last) => last,
  });
  return (
    <Card title={`Profile of ${name}`} summary="Exact, from every row.">
      {isWanted ? (
        <Loaded query={profile} label="Reading the table…">
          {(found) => <Columns profile={found} />}
        </Loaded>
      ) : (
        <div className="row">
          <button className="button" onClick={() => setAsked(true)}>
            Profile the columns
          </button>
          <span className="muted">This reads the whole table, and may take a while.</span>
        </div>
      )}
    </Card>
  );
}

function Columns({ profile: { rows, columns } }: { profile: Profile }): ReactNode {
  const missing = ({ nulls }: ColumnProfile): ReactNode =>
    nulls === 0 ? (
      <span className="muted">None</span>
    ) : (
      <>
        {count(nulls)} <span className="muted">{percent(nulls, rows)}</span>
        <Bar value={nulls} of={rows} tone="problem" />
      </>
    );
  return (
    <div className="profile">
      <DataTable
        label="Profile"
        rows={columns}
        firstRows={50}
        columns={[
          { header: "Column", cell: ({ name }) => <strong>{name}</strong> },
          { header: "NULLs", kind: "numeric", cell: missing },
          { header: "Distinct", kind: "numeric", cell: ({ distinct }) => (distinct === null ? "–" : count(distinct)) },
          { header: "Range", cell: (column) => <Range column={column} /> },
          { header: "Commonest", cell: (column) => <Commonest column={column} rows={rows} /> },
        ]}
      />
    </div>
  );
}

function Value({ text }: { text: string }): ReactNode {
  return (
    <span className="ellipsis" title={text}>
      {text === "" ? <em>(empty)</em> : text}
    </span>
  );
}

function Range({ column: { min, max, mean } }: { column: ColumnProfile }): ReactNode {
  const figures = Object.entries({ min, max, mean: mean === null ? null : measureText(mean, "DOUBLE") });
  return (
    <ul className="figures">
      {figures.map(
        ([label, text]) =>
          text !== null && (
            <li key={label}>
              <span className="muted">{label}</span> <Value text={text} />
            </li>
          ),
      )}
    </ul>
  );
}

function Commonest({ column: { commonest }, rows }: { column: ColumnProfile; rows: number }): ReactNode {
  if (commonest[0]?.rows === 1) return <span className="muted">No value repeats</span>;
  return (
    <ul className="commonest">
      {commonest.map((entry) => (
        <li key={entry.value}>
          <Value text={entry.value} /> <Bar value={entry.rows} of={rows} />
          <span className="muted" title={`${count(entry.rows)} of ${count(rows)}`}>
            {percent(entry.rows, rows)}
          </span>
        </li>
      ))}
    </ul>
  );
}
