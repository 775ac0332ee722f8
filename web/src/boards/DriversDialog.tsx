import { keepPreviousData, useQuery } from "@tanstack/react-query";
import type { ReactNode } from "react";

import type { Column } from "../api/types";
import { count, counted, percent } from "../format/quantities";
import { Dialog } from "../ui/Dialog";
import { Empty } from "../ui/Empty";
import { Loaded } from "../ui/Loaded";
import { Warnings } from "../ui/Notice";
import { typeOf } from "./columns";
import { narrowed } from "./filters/edits";
import { filterText, inZone } from "./filters/filterText";
import { changeText, figuresOf, measureLabel, measureOf } from "./measures";
import { NameList } from "./NameList";
import { fetchDrivers } from "./requests";
import type { Board, Drivers, Filter } from "./types";
import type { Steering } from "./useBoardState";

interface Props {
  name: string;
  board: Board;
  fields: Column[];
  measure: string;
  steering: Steering;
}

export function DriversDialog({ name, board, fields, measure, steering }: Props): ReactNode {
  const { filters, actions, state } = steering;
  const request = { measure, filters, features: state.features };
  const query = useQuery({
    queryKey: ["board drivers", name, request],
    queryFn: ({ signal }) => fetchDrivers(name, request, signal),
    placeholderData: keepPreviousData,
    // Segments that were found in older data would change under the reader's pointer.
    gcTime: 0,
  });
  const label = measureLabel(board, measure);
  const describe = (filter: Filter, mostNamed?: number): string => {
    const type = typeOf(fields, filter.column);
    return filterText(inZone(filter, type, board.time_zone), type, mostNamed);
  };
  const tried = state.features ?? query.data?.features;
  return (
    <Dialog title={`What drives ${label}?`} onClose={() => actions.showDrivers(undefined)}>
      <div className="stack board-wide">
        <div className="stack board-drivers" aria-busy={query.isPlaceholderData}>
          <Loaded query={query} label="Looking for the segments that differ most…">
            {(drivers) => (
              <Segments
                drivers={drivers}
                describe={describe}
                label={label}
                format={measureOf(board, measure).format}
                onPick={(further) => actions.filter((all) => narrowed(all, further))}
              />
            )}
          </Loaded>
        </div>
        {tried && (
          <details className="board-tried">
            <summary className="muted small">{counted(tried.length, "column")} tried</summary>
            <NameList
              label="Remove a column that only restates the measure"
              adder="Add a column"
              options={fields.map((field) => field.name)}
              chosen={tried}
              onChange={(features) => actions.showDrivers(measure, features)}
            />
          </details>
        )}
      </div>
    </Dialog>
  );
}

interface SegmentsProps {
  drivers: Drivers;
  describe: (filter: Filter, mostNamed?: number) => string;
  label: string;
  format: string | undefined;
  onPick: (filters: Filter[]) => void;
}

function Segments({ drivers, describe, label, format, onPick }: SegmentsProps): ReactNode {
  const { baseline, segments, per_row, warnings } = drivers;
  if (baseline.rows === 0) return <Empty title="No rows match the filters" />;
  // A whole number's share of a row is not whole.
  const { short } = figuresOf({ format: per_row && format === "integer" ? undefined : format }, "DOUBLE");
  const gapOf = (rate: number | null): number => (rate === null ? 0 : rate - (baseline.rate ?? 0));
  const widest = Math.max(...segments.map(({ rate }) => Math.abs(gapOf(rate)))) || 1;
  return (
    <>
      <p>
        Baseline: {label} is <strong>{short(baseline.rate)}</strong>
        {per_row && " per row"} over the {counted(baseline.rows, "row")} that the filters keep.
      </p>
      <Warnings warnings={warnings} />
      {segments.length === 0 ? (
        <Empty title="No segment stands out">
          <p>None of the columns tried divides these rows into parts that clearly differ.</p>
        </Empty>
      ) : (
        <>
          <ul className="board-segments" aria-label="Segments">
            {segments.map(({ filters, rows, share, rate }, index) => (
              <li key={index}>
                <button onClick={() => onPick(filters)}>
                  <span className="board-conditions">
                    {filters.map((filter, at) => (
                      <span key={at} title={describe(filter, Infinity)}>
                        <span className="muted">{filter.column}:</span> {describe(filter)}
                      </span>
                    ))}
                  </span>
                  <strong>{short(rate)}</strong>
                  <span className="muted small">
                    {count(rows)} rows, {percent(share, 1)} of all
                  </span>
                  <span className="muted small">{changeText(rate, baseline.rate, format)}</span>
                  <span className="board-gap" aria-hidden>
                    <i
                      className={gapOf(rate) < 0 ? "below" : undefined}
                      style={{ width: `${(50 * Math.abs(gapOf(rate))) / widest}%` }}
                    />
                  </span>
                </button>
              </li>
            ))}
          </ul>
          <p className="muted small">Pick a segment to filter the board by it. A difference need not be a cause.</p>
        </>
      )}
    </>
  );
}
