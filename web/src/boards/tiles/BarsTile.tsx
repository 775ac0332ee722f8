import { type ReactNode, useState } from "react";

import { approximate } from "../../format/cells";
import { ShowMore } from "../../ui/DataTable";
import { memberLabel } from "../columns";
import { clicked, isPicked } from "../filters/edits";
import { tileFigures, type TileProps } from "./answer";
import { moveInGrid } from "./gridKeys";

const PAGE = 100;

export function BarsTile(props: TileProps): ReactNode {
  const { tile, title, answer, picks, actions } = props;
  const { by = [], grain } = tile;
  const [shown, setShown] = useState(PAGE);
  const figures = tileFigures(props);
  const rows = answer.rows.slice(0, shown);
  const values = rows.map((row) => approximate(row[by.length] ?? null) ?? 0);
  const low = Math.min(0, ...values);
  const span = Math.max(0, ...values) - low || 1;
  return (
    <div className="board-scroll">
      <table className="board-bars" aria-label={title} onKeyDown={moveInGrid}>
        <thead className={figures.length > 1 ? undefined : "unseen"}>
          <tr>
            <th>{by.join(" · ")}</th>
            {figures.map(({ label }, index) => (
              <th key={index} title={label}>
                {label}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row, rank) => {
            const cells = row.slice(0, by.length);
            const picked = isPicked(picks, by, cells);
            const value = values[rank] ?? 0;
            const label = cells
              .map((cell, level) =>
                memberLabel(cell, answer.columns[level]?.type ?? "", level === 0 ? grain : undefined),
              )
              .join(" · ");
            return (
              <tr key={rank} className={picked === false ? "unpicked" : undefined}>
                <th scope="row">
                  <button
                    tabIndex={rank === 0 ? 0 : -1}
                    aria-pressed={picked === true}
                    title={label}
                    onClick={() => actions.filter((filters) => clicked(filters, tile, cells))}
                  >
                    <i
                      className={value < 0 ? "negative" : undefined}
                      style={{
                        left: `${(100 * (Math.min(0, value) - low)) / span}%`,
                        width: `${(100 * Math.abs(value)) / span}%`,
                      }}
                    />
                    <span className={cells.every((cell) => cell === null) ? "ellipsis null" : "ellipsis"}>{label}</span>
                  </button>
                </th>
                {figures.map(({ full, short }, index) => (
                  <td key={index} title={full(row[by.length + index] ?? null)}>
                    {short(row[by.length + index] ?? null)}
                  </td>
                ))}
              </tr>
            );
          })}
        </tbody>
      </table>
      <ShowMore shown={shown} total={answer.rows.length} onMore={() => setShown(shown + PAGE)} />
    </div>
  );
}
