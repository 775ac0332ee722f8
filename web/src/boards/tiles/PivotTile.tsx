import { ArrowDown, ArrowUp } from "lucide-react";
import { type ReactNode, useMemo, useState } from "react";

import type { Cell } from "../../format/cells";
import { count } from "../../format/quantities";
import { ShowMore } from "../../ui/DataTable";
import { clicked, isPicked } from "../filters/edits";
import { tileFigures, type TileProps } from "./answer";
import { crosstabOf, type Heading, ownSort, sortedRows } from "./crosstab";
import { moveInGrid } from "./gridKeys";

const PAGE = 50;
const MOST_COLUMNS = 60;

export function PivotTile(props: TileProps): ReactNode {
  const { tile, title, answer, picks, position, actions } = props;
  const { by = [], measures = [] } = tile;
  const [shown, setShown] = useState(PAGE);
  const crosstab = useMemo(() => crosstabOf(tile, answer), [tile, answer]);
  const sort = props.sort ?? ownSort(tile);
  const rows = sortedRows(tile, answer, crosstab, sort);
  const figures = tileFigures(props);
  const down = by.slice(0, crosstab.depth);
  /** The last stands for the totals. */
  const columns = [...crosstab.columns.slice(0, MOST_COLUMNS), undefined];
  const hasAcross = columns.length > 1;
  const twoTiers = hasAcross && measures.length > 1;
  const columnLabel = (column: Heading | undefined): string => column?.labels.join(" · ") ?? "Total";

  const sorter = (label: string, name: string, at?: string, first = false): ReactNode => {
    const isMeasure = measures.includes(name);
    const active = sort.by === name && sort.at === at;
    const descending = active ? !sort.descending : isMeasure;
    return (
      <th
        key={`${name}${at ?? ""}`}
        scope="col"
        className={isMeasure ? "numeric" : undefined}
        aria-sort={active ? (sort.descending ? "descending" : "ascending") : undefined}
      >
        <button tabIndex={first ? 0 : -1} onClick={() => actions.sort(position, { by: name, descending, at })}>
          {label}
          {active && (sort.descending ? <ArrowDown aria-hidden /> : <ArrowUp aria-hidden />)}
        </button>
      </th>
    );
  };
  const picker = (cells: Cell[], text: string): ReactNode => (
    <button
      tabIndex={-1}
      aria-pressed={isPicked(picks, by, cells) === true}
      onClick={() => actions.filter((filters) => clicked(filters, tile, cells))}
    >
      {text}
    </button>
  );
  const valueCells = (row: Heading | undefined): ReactNode =>
    columns.flatMap((column) => {
      const values = crosstab.valuesAt(row?.key, column?.key);
      const cells = column && (row ?? down.length === 0) ? [...(row?.cells ?? []), ...column.cells] : undefined;
      return figures.map(({ full }, index) => {
        const text = values && full(values[index] ?? null);
        return (
          <td key={`${index}${column?.key ?? ""}`} className={column || !hasAcross ? "numeric" : "numeric total"}>
            {text && cells ? picker(cells, text) : text}
          </td>
        );
      });
    });

  const cuts = [
    rows.length < crosstab.rows.length && `The top ${count(rows.length)} of ${count(crosstab.rows.length)} rows.`,
    crosstab.columns.length > MOST_COLUMNS && `The first ${MOST_COLUMNS} of ${count(crosstab.columns.length)} columns.`,
  ].filter(Boolean);
  return (
    <>
      <div className="board-scroll">
        <table className="board-table" aria-label={title} onKeyDown={moveInGrid}>
          <thead>
            {twoTiers && (
              <tr>
                <td colSpan={Math.max(1, down.length)} />
                {columns.map((column) => (
                  <th key={column?.key ?? ""} scope="colgroup" colSpan={measures.length} className="group">
                    {columnLabel(column)}
                  </th>
                ))}
              </tr>
            )}
            <tr>
              {down.length === 0 && <td />}
              {down.map((name, level) => sorter(name, name, undefined, level === 0))}
              {columns.flatMap((column, across) =>
                measures.map((name, index) => {
                  const label = hasAcross && !twoTiers ? columnLabel(column) : (figures[index]?.label ?? name);
                  return sorter(label, name, column?.key, down.length + across + index === 0);
                }),
              )}
            </tr>
          </thead>
          <tbody>
            {rows.slice(0, shown).map((row) => (
              <tr key={row.key}>
                {row.labels.map((label, level) => (
                  <th key={level} scope="row" title={label}>
                    {picker(row.cells.slice(0, level + 1), label)}
                  </th>
                ))}
                {valueCells(row)}
              </tr>
            ))}
          </tbody>
          <tfoot>
            <tr>
              <th scope="row" colSpan={Math.max(1, down.length)}>
                Total
              </th>
              {valueCells(undefined)}
            </tr>
          </tfoot>
        </table>
        <ShowMore shown={shown} total={rows.length} onMore={() => setShown(shown + 2 * PAGE)} />
      </div>
      {cuts.length > 0 && <p className="muted small">{cuts.join(" ")} Totals cover them all.</p>}
    </>
  );
}
