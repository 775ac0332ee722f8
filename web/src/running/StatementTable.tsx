import type { ReactNode } from "react";

import type { Statement } from "../api/types";
import { counted, duration, size } from "../format/quantities";
import { DataTable, type TableColumn } from "../ui/DataTable";
import { StatementSql } from "./StatementSql";

/** Queued statements fill the list up to this length. Those that have started are never left out. */
const MOST_ROWS = 10;

const PROTOCOLS: Record<Statement["protocol"], string> = { http: "HTTP", postgres: "PostgreSQL" };

const STATES: Record<Statement["state"], ReactNode> = {
  queued: <span className="badge">Queued</span>,
  running: <span className="badge good">Running</span>,
  committing: <span className="badge good">Committing</span>,
};

const COLUMNS: TableColumn<Statement>[] = [
  { header: "Statement", kind: "wide", cell: ({ sql }) => <StatementSql sql={sql} /> },
  { header: "Protocol", cell: ({ protocol }) => PROTOCOLS[protocol] },
  { header: "State", cell: ({ state }) => STATES[state] },
  { header: "Time so far", kind: "numeric", cell: ({ elapsed_ms }) => duration(elapsed_ms) },
  { header: "Memory", kind: "numeric", cell: ({ memory_bytes }) => size(memory_bytes) },
];

function cancelColumn(onCancel: (statement: Statement) => void): TableColumn<Statement> {
  return {
    header: "Action",
    cell(statement) {
      const committing = statement.state === "committing";
      return (
        <button
          className="button"
          disabled={committing}
          title={committing ? "A write that has begun to commit goes through." : undefined}
          onClick={() => onCancel(statement)}
        >
          Cancel
        </button>
      );
    },
  };
}

interface Props {
  statements: Statement[];
  /** Without it, no row has a button. */
  onCancel?: (statement: Statement) => void;
}

export function StatementTable({ statements, onCancel }: Props): ReactNode {
  const started = statements.filter(({ state }) => state !== "queued");
  const queued = statements.filter(({ state }) => state === "queued");
  const rows = [...started, ...queued].slice(0, Math.max(MOST_ROWS, started.length));
  const leftOut = statements.length - rows.length;
  const columns = onCancel ? [...COLUMNS, cancelColumn(onCancel)] : COLUMNS;
  return (
    <div className="stack statements">
      <DataTable label="Statements" rows={rows} columns={columns} keyOf={({ id }) => id} />
      {leftOut > 0 && <p className="muted small">{counted(leftOut, "more is", "more are")} queued.</p>}
    </div>
  );
}
