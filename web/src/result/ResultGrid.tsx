import "./grid.css";

import { useVirtualizer, type VirtualItem } from "@tanstack/react-virtual";
import { ArrowDown, ArrowUp } from "lucide-react";
import { memo, type ReactNode, useMemo, useRef, useState } from "react";

import type { Result } from "../api/queries";
import type { Column } from "../api/types";
import { type Cell, cellOrder, cellText, isNumericType } from "../format/cells";
import { count } from "../format/quantities";
import { columnWidths, pixelsFor } from "./columnWidths";

const ROW_PIXELS = 26;
const HEADER_PIXELS = 42;
/** Browsers limit an element's height: Firefox to about 17 million pixels. */
const MOST_ROWS = 600_000;

interface Sort {
  column: number;
  direction: "ascending" | "descending";
}

function sortedRows({ columns, rows }: Result, sort: Sort | undefined): Cell[][] {
  if (!sort) return rows;
  const order = cellOrder(columns[sort.column]?.type ?? "");
  const sign = sort.direction === "ascending" ? 1 : -1;
  return rows.toSorted((a, b) => sign * order(a[sort.column] ?? null, b[sort.column] ?? null));
}

function nextSort(sort: Sort | undefined, column: number): Sort | undefined {
  if (sort?.column !== column) return { column, direction: "ascending" };
  return sort.direction === "ascending" ? { column, direction: "descending" } : undefined;
}

/** Only the rows and columns in sight are in the page. */
export function ResultGrid({ result }: { result: Result }): ReactNode {
  const scroller = useRef<HTMLDivElement>(null);
  const [sort, setSort] = useState<Sort>();
  const rows = useMemo(() => sortedRows(result, sort), [result, sort]);
  const widths = useMemo(() => columnWidths(result), [result]);
  const gutter = pixelsFor(String(rows.length).length);

  const down = useVirtualizer({
    count: Math.min(rows.length, MOST_ROWS),
    getScrollElement: () => scroller.current,
    estimateSize: () => ROW_PIXELS,
    paddingStart: HEADER_PIXELS,
    overscan: 8,
  });
  const across = useVirtualizer({
    horizontal: true,
    count: widths.length,
    getScrollElement: () => scroller.current,
    estimateSize: (column) => widths[column] ?? 0,
    paddingStart: gutter,
    overscan: 2,
  });
  const inSight = across.getVirtualItems();

  return (
    <>
      <div
        ref={scroller}
        className={result.routes.length > 0 ? "grid short" : "grid"}
        role="table"
        aria-label="Rows"
        aria-rowcount={rows.length + 1}
        aria-colcount={widths.length + 1}
        tabIndex={0}
      >
        <div className="grid-sheet" style={{ height: down.getTotalSize(), width: across.getTotalSize() }}>
          <div className="grid-header" role="row" aria-rowindex={1} style={{ height: HEADER_PIXELS }}>
            <div className="grid-number" role="columnheader" aria-colindex={1} style={{ width: gutter }}>
              <span className="unseen">Row</span>
            </div>
            {inSight.map(({ index, start, size }) => {
              const { name = "", type = "" } = result.columns[index] ?? {};
              const direction = sort?.column === index ? sort.direction : undefined;
              return (
                <div
                  key={index}
                  className={isNumericType(type) ? "grid-cell numeric" : "grid-cell"}
                  role="columnheader"
                  aria-colindex={index + 2}
                  aria-sort={direction}
                  style={{ left: start, width: size }}
                >
                  <button title={`Sort by ${name}`} onClick={() => setSort(nextSort(sort, index))}>
                    <strong>
                      {direction === "ascending" && <ArrowUp aria-hidden />}
                      {direction === "descending" && <ArrowDown aria-hidden />}
                      {name}
                    </strong>
                    <span>{type.toLowerCase()}</span>
                  </button>
                </div>
              );
            })}
          </div>
          {down.getVirtualItems().map(({ index, start }) => (
            <GridRow
              key={index}
              index={index}
              top={start}
              gutter={gutter}
              cells={rows[index]}
              columns={result.columns}
              inSight={inSight}
            />
          ))}
        </div>
      </div>
      {rows.length === 0 && <p className="muted">No rows match.</p>}
      {rows.length > MOST_ROWS && (
        <p className="muted small">The grid shows the first {count(MOST_ROWS)} rows. The CSV has them all.</p>
      )}
    </>
  );
}

interface RowProps {
  index: number;
  top: number;
  gutter: number;
  cells: Cell[] | undefined;
  columns: Column[];
  inSight: VirtualItem[];
}

const GridRow = memo(function GridRow({ index, top, gutter, cells, columns, inSight }: RowProps): ReactNode {
  return (
    <div className="grid-row" role="row" aria-rowindex={index + 2} style={{ top, height: ROW_PIXELS }}>
      <div className="grid-number" role="rowheader" aria-colindex={1} style={{ width: gutter }}>
        {index + 1}
      </div>
      {inSight.map(({ index: column, start, size }) => {
        const cell = cells?.[column] ?? null;
        const text = cellText(cell);
        return (
          <div
            key={column}
            className={`grid-cell${isNumericType(columns[column]?.type ?? "") ? " numeric" : ""}${cell === null ? " null" : ""}`}
            role="cell"
            aria-colindex={column + 2}
            title={pixelsFor(text.length) > size ? text : undefined}
            style={{ left: start, width: size }}
          >
            {text.replaceAll("\n", "↵")}
          </div>
        );
      })}
    </div>
  );
});
