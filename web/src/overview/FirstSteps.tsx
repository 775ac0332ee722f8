import { Check } from "lucide-react";
import type { ReactNode } from "react";
import { Link } from "react-router";

import { useCanWrite } from "../api/access";
import type { Table } from "../api/types";
import { ProposeBoard } from "../boards/ProposeBoard";
import { queryLink } from "../shell/links";
import { largestTable, starterSql } from "../sql/starter";
import { Card } from "../ui/Card";

export function FirstSteps({ tables }: { tables: Table[] }): ReactNode {
  const table = largestTable(tables);
  const canWrite = useCanWrite();
  return (
    <Card title="Get started" summary="You load tables and send SQL. Tessera designs the views.">
      <ol className="first-steps">
        <li aria-current={table ? undefined : "step"}>
          <span className="step-mark">{table ? <Check role="img" aria-label="Done" /> : 1}</span>
          <strong>Load a file</strong>
          <p>CSV, JSON, Parquet or xlsx. You see the inferred types before anything is stored.</p>
          {!table && !canWrite && <p>Loading needs a token that may write.</p>}
          {!table && canWrite && (
            <Link className="button primary" to="/data">
              Load your first file
            </Link>
          )}
        </li>
        <li aria-current={table ? "step" : undefined}>
          <span className="step-mark">2</span>
          <strong>Ask for an aggregate</strong>
          <p>Write a GROUP BY, or get a board or a pivot table without SQL. Each answer shows the rows that it read.</p>
          {table && (
            <div className="row">
              <Link className="button primary" to={queryLink(starterSql(table))}>
                Open a first query
              </Link>
              <ProposeBoard table={table.name} />
            </div>
          )}
        </li>
        <li>
          <span className="step-mark">3</span>
          <strong>Ask again</strong>
          <p>Once queries repeat, Tessera stores views for them, and cuts each into fragments along your filters.</p>
        </li>
      </ol>
    </Card>
  );
}
