import { ArrowDown } from "lucide-react";
import { type ReactNode, useState } from "react";

import { count } from "../format/quantities";

export interface TableColumn<Row> {
  header: string;
  cell: (row: Row) => ReactNode;
  /** `wide` takes the room that the others leave. */
  kind?: "numeric" | "wide";
  /** Lets the user sort by this number, the largest first. */
  rank?: (row: Row) => number;
}

interface Props<Row> {
  label: string;
  rows: readonly Row[];
  columns: TableColumn<Row>[];
  /** For rows that come and go, so that a cell's state and focus stay with its row. */
  keyOf?: (row: Row) => number;
  rankedBy?: string;
  firstRows?: number;
}

const MORE_ROWS = 100;

export function DataTable<Row>({ label, rows, columns, keyOf, rankedBy, firstRows = 25 }: Props<Row>): ReactNode {
  const [sortHeader, setSortHeader] = useState(rankedBy);
  const [shown, setShown] = useState(firstRows);
  const rank = columns.find(({ header }) => header === sortHeader)?.rank;
  const sorted = rank ? rows.toSorted((a, b) => rank(b) - rank(a)) : rows;
  return (
    <>
      <table className="table" aria-label={label}>
        <thead>
          <tr>
            {columns.map(({ header, kind, rank }) => (
              <th key={header} className={kind} aria-sort={header === sortHeader ? "descending" : undefined}>
                {rank ? (
                  <button onClick={() => setSortHeader(header)}>
                    {header === sortHeader && <ArrowDown aria-hidden />}
                    {header}
                  </button>
                ) : (
                  header
                )}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {sorted.slice(0, shown).map((row, index) => (
            <tr key={keyOf?.(row) ?? index}>
              {columns.map(({ header, kind, cell }) => (
                <td key={header} className={kind}>
                  {cell(row)}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
      <ShowMore shown={shown} total={rows.length} onMore={() => setShown(shown + MORE_ROWS)} />
    </>
  );
}

export function ShowMore({ shown, total, onMore }: { shown: number; total: number; onMore: () => void }): ReactNode {
  if (shown >= total) return null;
  return (
    <div className="row">
      <button className="button" onClick={onMore}>
        Show more
      </button>
      <span className="muted small">
        {count(shown)} of {count(total)}
      </span>
    </div>
  );
}
