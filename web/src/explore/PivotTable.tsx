import { type ReactNode, useState } from "react";

import { cellText, measureText } from "../format/cells";
import { count } from "../format/quantities";
import { ShowMore } from "../ui/DataTable";
import type { Crosstab, Heading } from "./crosstab";
import { fieldLabel, memberLabel } from "./labels";
import type { Axis, Member, Pivot } from "./pivot";
import type { Star } from "./star";

const PAGE_OF_ROWS = 200;
const MOST_COLUMNS = 100;
const INDENT_PIXELS = 18;

interface Props {
  star: Star;
  pivot: Pivot;
  crosstab: Crosstab;
  /** Undefined while the next pivot runs, since these headings may not be in it. */
  onDrill: ((axis: Axis, members: Member[]) => void) | undefined;
}

/** The first headings, and always the total, which is the last. */
function firstAndTotal(headings: Heading[], most: number): Heading[] {
  return headings.length <= most + 1 ? headings : [...headings.slice(0, most), ...headings.slice(-1)];
}

/** The header cells of one level: neighbours with the same members so far share a cell. */
function runsAt(columns: Heading[], level: number): { members: Member[]; length: number }[] {
  const runs: { key: string; members: Member[]; length: number }[] = [];
  for (const column of columns) {
    const members = column.members.slice(0, level + 1);
    const [key, last] = [JSON.stringify(members), runs.at(-1)];
    if (last?.key === key) last.length++;
    else runs.push({ key, members, length: 1 });
  }
  return runs;
}

export function PivotTable({ star, pivot, crosstab, onDrill }: Props): ReactNode {
  const [shownRows, setShownRows] = useState(PAGE_OF_ROWS);
  const { measures } = crosstab;
  const rows = firstAndTotal(crosstab.rows, shownRows);
  const columns = firstAndTotal(crosstab.columns, MOST_COLUMNS);
  const isTotal = (axis: Axis, { members }: Heading): boolean => members.length < pivot[axis].length;
  const namesMeasures = measures.length > 1 || pivot.columns.length === 0;
  const corner = pivot.rows.map((id) => fieldLabel(id, star)).join(" › ");

  const drillButton = (axis: Axis, members: Member[]): ReactNode => {
    const member = members.at(-1) ?? null;
    const label = memberLabel(member, star.fields.get(pivot[axis][members.length - 1] ?? ""));
    return (
      <button
        className={member ? "member" : "member blank"}
        title={`Drill into ${label}`}
        disabled={!onDrill}
        onClick={() => onDrill?.(axis, members)}
      >
        {label}
      </button>
    );
  };

  return (
    <>
      <div className="pivot-frame" tabIndex={0} role="group" aria-label="Pivot table, scrollable">
        <table className="pivot">
          <thead>
            {pivot.columns.map((id, level) => (
              <tr key={id}>
                <td className="corner">
                  <span>{!namesMeasures && level === pivot.columns.length - 1 && corner}</span>
                  <span>{fieldLabel(id, star)} →</span>
                </td>
                {runsAt(columns, level).map(({ members, length }, position) => {
                  const colSpan = length * measures.length;
                  if (members.length < level) return <td key={position} colSpan={colSpan} />;
                  return (
                    <th key={position} scope="col" colSpan={colSpan} className={colSpan > 1 ? "spanning" : undefined}>
                      {members.length > level ? drillButton("columns", members) : "Total"}
                    </th>
                  );
                })}
              </tr>
            ))}
            {namesMeasures && (
              <tr className="measure-names">
                <td className="corner">
                  <span>{corner}</span>
                </td>
                {columns.flatMap(({ key }) =>
                  measures.map(({ name }, position) => (
                    <th key={`${key}${position}`} scope="col">
                      {name}
                    </th>
                  )),
                )}
              </tr>
            )}
          </thead>
          <tbody>
            {rows.map((row) => (
              <tr
                key={row.key}
                className={row.members.length === 0 ? "total grand" : isTotal("rows", row) ? "total" : undefined}
              >
                <th scope="row">
                  <span style={{ marginLeft: Math.max(0, row.members.length - 1) * INDENT_PIXELS }}>
                    {row.members.length > 0 ? drillButton("rows", row.members) : "Total"}
                  </span>
                </th>
                {columns.flatMap((column) =>
                  measures.map(({ type }, position) => {
                    const value = crosstab.valuesAt(row, column)?.[position];
                    return (
                      <td
                        key={`${column.key}${position}`}
                        className={isTotal("columns", column) ? "total" : undefined}
                        title={typeof value === "number" && !Number.isInteger(value) ? cellText(value) : undefined}
                      >
                        {value !== undefined && measureText(value, type)}
                      </td>
                    );
                  }),
                )}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
      <ShowMore
        shown={shownRows}
        total={crosstab.rows.length - 1}
        onMore={() => setShownRows(shownRows + PAGE_OF_ROWS)}
      />
      {pivot.top !== undefined && pivot.rows.length > 0 && (
        <p className="muted small">
          At most {count(pivot.top)} are shown{pivot.rows.length > 1 && " under each heading"}. Totals cover the rest
          too.
        </p>
      )}
      {columns.length < crosstab.columns.length && (
        <p className="muted small">
          These are the first {MOST_COLUMNS} of {count(crosstab.columns.length - 1)} columns. The total covers them all.
        </p>
      )}
    </>
  );
}
