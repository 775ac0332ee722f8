import "./filters.css";

import { CalendarDays, Globe, ListFilter, LoaderCircle, X } from "lucide-react";
import { type ReactNode, useRef, useState } from "react";

import { periodLabel } from "../calendar";
import { shownColumns, typeOf } from "../columns";
import type { Board, BoardData, Filter } from "../types";
import type { Steering } from "../useBoardState";
import { ColumnPicker } from "./ColumnPicker";
import { isRange } from "./edits";
import { FilterDialog } from "./FilterDialog";
import { filterText, inZone } from "./filterText";
import type { ListValues } from "./ValueList";

interface Props {
  board: Board;
  data: Pick<BoardData, "fields" | "ranges" | "building"> | undefined;
  /** The period that the numbers are compared with. */
  previous?: { from: string; to: string };
  steering: Steering;
  listValues: ListValues;
}

export function FilterBar({ board, data, previous, steering, listValues }: Props): ReactNode {
  const { state, filters, actions } = steering;
  const [picking, setPicking] = useState(false);
  /** A filter's position is past the end if it is new. */
  const [edited, setEdited] = useState<{ filter: Filter; position: number }>();
  const adder = useRef<HTMLButtonElement>(null);
  const { fields = [], ranges = [] } = data ?? {};
  const { time } = board;
  const add = (column: string): void => setEdited({ filter: { column }, position: filters.length });
  const change: typeof actions.filter = (edit) => {
    // The button that was pressed is about to go.
    adder.current?.focus({ preventScroll: true });
    actions.filter(edit);
  };
  const local = (filter: Filter): Filter => inZone(filter, typeOf(fields, filter.column), board.time_zone);
  const isPeriod = (filter: Filter): boolean => filter.column === time && isRange(filter);
  const chips = [...filters.entries()].toSorted(([, a], [, b]) => Number(isPeriod(b)) - Number(isPeriod(a)));

  return (
    <div className="board-filters" role="group" aria-label="Filters">
      {time !== undefined && !filters.some(isPeriod) && (
        <button className="button" disabled={!data} onClick={() => add(time)}>
          <CalendarDays aria-hidden />
          All time
        </button>
      )}
      {chips.map(([position, filter]) => {
        const range = filter.last && ranges.find(({ column }) => column === filter.column);
        return (
          <span key={position} className={filter.not_in ? "board-chip excluding" : "board-chip"}>
            <button disabled={!data} onClick={() => setEdited({ filter, position })}>
              {isPeriod(filter) && <CalendarDays aria-hidden />}
              <span className="ellipsis">
                {filter.column}: <strong>{filterText(local(filter), typeOf(fields, filter.column))}</strong>
                {range && ` (${periodLabel(range.from, range.to)})`}
              </span>
            </button>
            <button
              aria-label={`Remove the filter on ${filter.column}`}
              onClick={() => change((all) => all.toSpliced(position, 1))}
            >
              <X aria-hidden />
            </button>
          </span>
        );
      })}
      <button ref={adder} className="button" onClick={() => setPicking(true)}>
        <ListFilter aria-hidden />
        Add a filter
      </button>
      {state.filters && (
        <button className="board-quiet" onClick={() => change(() => board.filters ?? [])}>
          Reset
        </button>
      )}
      <span className="board-status muted small">
        <span role="status">
          {data?.building && (
            <span className="badge problem" title="The figures are right meanwhile. Clicks will get faster.">
              <LoaderCircle aria-hidden />
              Building views
            </span>
          )}
        </span>
        {previous && <span>Compared with {periodLabel(previous.from, previous.to)}</span>}
        <span title="The board's time zone">
          <Globe role="img" aria-label="Time zone" />
          {board.time_zone ?? "UTC"}
        </span>
      </span>

      {picking && (
        <ColumnPicker
          fields={fields}
          shown={shownColumns(board)}
          onPick={(column) => {
            setPicking(false);
            const position = filters.findIndex((filter) => filter.column === column);
            const filter = filters[position];
            if (filter) setEdited({ filter, position });
            else add(column);
          }}
          onClose={() => setPicking(false)}
        />
      )}
      {edited && (
        <FilterDialog
          filter={local(edited.filter)}
          type={typeOf(fields, edited.filter.column)}
          others={filters.toSpliced(edited.position, 1)}
          listValues={listValues}
          onApply={(filter) => {
            setEdited(undefined);
            actions.filter((all) => all.toSpliced(edited.position, 1, filter));
          }}
          onClose={() => setEdited(undefined)}
        />
      )}
    </div>
  );
}
