import "./plan.css";

import type { ReactNode } from "react";

import { count, duration } from "../format/quantities";
import { Bar } from "../ui/Bar";
import { Card } from "../ui/Card";
import { DataTable, type TableColumn } from "../ui/DataTable";
import type { Operator, Plan } from "./plan";

/** Past this depth, an indent would leave no room for the text. */
const DEEPEST_INDENT = 20;

const OPERATOR: TableColumn<Operator> = {
  header: "Operator",
  kind: "wide",
  cell: ({ depth, name, details }) => (
    <div className="plan-operator" style={{ marginLeft: 12 * Math.min(depth, DEEPEST_INDENT) }}>
      <strong>{name}</strong> <code>{details}</code>
    </div>
  ),
};

export function PlanCard({ plan: { routes, operators, totals } }: { plan: Plan }): ReactNode {
  const total = operators.reduce((sum, { milliseconds = 0 }) => sum + milliseconds, 0);
  const columns = [OPERATOR];
  if (operators.some(({ rows }) => rows !== undefined)) {
    columns.push({ header: "Rows", kind: "numeric", cell: ({ rows }) => rows !== undefined && count(rows) });
  }
  if (operators.some(({ milliseconds }) => milliseconds !== undefined)) {
    const cell = ({ milliseconds }: Operator): ReactNode =>
      milliseconds !== undefined && (
        <div className="plan-time">
          {duration(milliseconds)}
          <Bar value={milliseconds} of={total} />
        </div>
      );
    columns.push({ header: "Own time", kind: "numeric", cell });
  }
  return (
    <Card title="Plan" summary={totals ?? "Nothing was run. Each operator reads from those indented below it."}>
      {routes.map(({ text, views }, index) => (
        <div key={index} className="plan-route">
          <p>
            <strong>Route:</strong> {text}
          </p>
          <ul className="muted small">
            {views.map((view) => (
              <li key={view}>{view}</li>
            ))}
          </ul>
        </div>
      ))}
      <DataTable label="Operators" rows={operators} columns={columns} firstRows={200} />
    </Card>
  );
}
