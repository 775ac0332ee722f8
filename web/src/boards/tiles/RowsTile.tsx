import { type ReactNode, useState } from "react";

import { type Cell, cellText, isCalendarType, isNumericType } from "../../format/cells";
import { ShowMore } from "../../ui/DataTable";
import type { TileProps } from "./answer";

const PAGE = 50;

/** An instant's offset is that of the board's zone, which the page shows once. */
function shownText(cell: Cell, type: string): string {
  return isCalendarType(type) ? cellText(cell).replace(/T([\d:.]+).*/, " $1") : cellText(cell);
}

export function RowsTile({ title, answer: { columns, rows } }: TileProps): ReactNode {
  const [shown, setShown] = useState(PAGE);
  const classes = columns.map(({ type }) => (isNumericType(type) ? "numeric" : ""));
  return (
    <div className="board-scroll" role="group" aria-label={`${title}, scrollable`} tabIndex={0}>
      <table className="board-table plain" aria-label={title}>
        <thead>
          <tr>
            {columns.map(({ name }, index) => (
              <th key={index} scope="col" className={classes[index]}>
                {name}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.slice(0, shown).map((row, position) => (
            <tr key={position}>
              {row.map((cell, index) => {
                const text = shownText(cell, columns[index]?.type ?? "");
                return (
                  <td
                    key={index}
                    className={`${classes[index] ?? ""}${cell === null ? " muted" : ""}`}
                    title={text.length > 30 ? text : undefined}
                  >
                    {text}
                  </td>
                );
              })}
            </tr>
          ))}
        </tbody>
      </table>
      <ShowMore shown={shown} total={rows.length} onMore={() => setShown(shown + 2 * PAGE)} />
    </div>
  );
}
