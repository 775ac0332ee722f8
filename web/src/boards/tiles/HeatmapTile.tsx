import { type CSSProperties, type ReactNode, useMemo } from "react";

import { approximate } from "../../format/cells";
import { count } from "../../format/quantities";
import { clicked, isPicked } from "../filters/edits";
import { tileFigures, type TileProps } from "./answer";
import { crosstabOf } from "./crosstab";
import { moveInGrid } from "./gridKeys";

const MOST_ROWS = 60;
const MOST_COLUMNS = 60;

/** The first `by` goes down, and the second across. The colour is the first measure. */
export function HeatmapTile(props: TileProps): ReactNode {
  const { tile, title, answer, picks, actions } = props;
  const { by = [] } = tile;
  const crosstab = useMemo(() => crosstabOf(tile, answer), [tile, answer]);
  const [figures] = tileFigures(props);
  if (!figures) return null;
  const rows = crosstab.rows.slice(0, MOST_ROWS);
  const columns = crosstab.columns.slice(0, MOST_COLUMNS);
  const grid = rows.map((row) => columns.map((column) => crosstab.valuesAt(row.key, column.key)?.[0]));
  const values = grid.flat().flatMap((cell) => approximate(cell ?? null) ?? []);
  const low = Math.min(...values);
  const high = Math.max(...values);
  const firstFilled = grid.flat().findIndex((cell) => cell !== undefined);
  const isCut = rows.length < crosstab.rows.length || columns.length < crosstab.columns.length;
  return (
    <>
      <div className="board-scroll">
        <table className="board-heat" aria-label={title} onKeyDown={moveInGrid}>
          <thead>
            <tr>
              <td />
              {columns.map(({ key, labels: [label] }) => (
                <th key={key} scope="col" title={label}>
                  <div className="ellipsis">{label}</div>
                </th>
              ))}
            </tr>
          </thead>
          <tbody>
            {rows.map((row, down) => (
              <tr key={row.key}>
                <th scope="row" title={row.labels[0]}>
                  <div className="ellipsis">{row.labels[0]}</div>
                </th>
                {columns.map((column, across) => {
                  const cell = grid[down]?.[across];
                  if (cell === undefined) return <td key={column.key} />;
                  const cells = [...row.cells, ...column.cells];
                  const value = approximate(cell);
                  const heat = value === null ? 0 : high > low ? (value - low) / (high - low) : 0.5;
                  const picked = isPicked(picks, by, cells);
                  const name = `${by[0] ?? ""} ${row.labels.join()}, ${by[1] ?? ""} ${column.labels.join()}`;
                  return (
                    <td key={column.key}>
                      <button
                        className={picked === false ? "unpicked" : undefined}
                        tabIndex={down * columns.length + across === firstFilled ? 0 : -1}
                        aria-pressed={picked === true}
                        title={`${name}: ${figures.full(cell)}`}
                        aria-label={`${name}: ${figures.full(cell)}`}
                        style={{ "--heat": `${Math.round(100 * heat)}%` } as CSSProperties}
                        onClick={() => actions.filter((filters) => clicked(filters, tile, cells))}
                      >
                        <span>{value === null ? "–" : figures.tiny(value)}</span>
                      </button>
                    </td>
                  );
                })}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
      <p className="board-scale muted small">
        <span className="grow ellipsis">
          {isCut
            ? `The first ${rows.length} × ${columns.length} of ${count(crosstab.rows.length)} × ${count(crosstab.columns.length)}`
            : `${by[0] ?? ""} down, ${by[1] ?? ""} across`}
        </span>
        {values.length > 0 && (
          <>
            {figures.tiny(low)}
            <i role="img" aria-label="to" />
            {figures.tiny(high)}
          </>
        )}
      </p>
    </>
  );
}
