import { type ReactNode, useId, useMemo } from "react";

import type { Catalog } from "../api/types";
import { useWidth } from "../browser/useWidth";
import { compact, counted } from "../format/quantities";
import { HEADER_PIXELS, layOutSchema, LINE_PIXELS } from "./schemaLayout";

interface Props {
  catalog: Catalog;
  selected: string;
  onSelect: (table: string) => void;
}

export function SchemaDiagram({ catalog, selected, onSelect }: Props): ReactNode {
  const [frame, frameWidth] = useWidth<HTMLDivElement>();
  const { boxes, edges, width, height } = useMemo(() => layOutSchema(catalog, frameWidth), [catalog, frameWidth]);
  const arrow = useId();
  return (
    <div ref={frame} className="diagram-frame">
      <div className="diagram" style={{ width, height }}>
        <svg width={width} height={height} aria-hidden>
          <marker id={arrow} viewBox="0 0 8 8" refX={8} refY={4} markerWidth={6} markerHeight={6} orient="auto">
            <path d="M0,0L8,4L0,8z" />
          </marker>
          {edges.map(({ path, relationship: { from_table, to_table } }, index) => (
            <path
              key={index}
              d={path}
              className={[from_table, to_table].includes(selected) ? "relationship lit" : "relationship"}
              markerEnd={`url(#${arrow})`}
            />
          ))}
        </svg>
        {boxes.map(({ table, shown, keys, box }) => (
          <button
            key={table.name}
            className="table-box"
            style={box}
            aria-label={`${table.name}, ${counted(table.rows, "row")}`}
            aria-pressed={table.name === selected}
            onClick={() => onSelect(table.name)}
          >
            <span className="box-header" style={{ height: HEADER_PIXELS }}>
              <strong className="ellipsis grow">{table.name}</strong>
              <span className="muted">{compact(table.rows)} rows</span>
            </span>
            {shown.map(({ name, type }) => (
              <span key={name} style={{ height: LINE_PIXELS }}>
                <span className={keys.has(name) ? "ellipsis grow key" : "ellipsis grow"}>{name}</span>
                <span className="muted ellipsis">{type.toLowerCase()}</span>
              </span>
            ))}
            {shown.length < table.columns.length && (
              <span className="muted" style={{ height: LINE_PIXELS }}>
                {counted(table.columns.length - shown.length, "more column")}
              </span>
            )}
          </button>
        ))}
      </div>
    </div>
  );
}
