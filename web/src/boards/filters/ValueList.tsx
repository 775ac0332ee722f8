import { keepPreviousData, useQuery } from "@tanstack/react-query";
import { type ReactNode, useId, useState } from "react";

import { useSettled } from "../../browser/useSettled";
import { approximate, type Cell } from "../../format/cells";
import { count } from "../../format/quantities";
import { Loaded } from "../../ui/Loaded";
import { memberLabel, memberOf } from "../columns";
import { MOST_VALUES } from "../requests";
import type { Filter } from "../types";

/** A column's commonest values, each with its number of rows. */
export type ListValues = (column: string, search: string, filters: Filter[], signal: AbortSignal) => Promise<Cell[][]>;

interface Props {
  column: string;
  type: string;
  /** The board's other filters. */
  filters: Filter[];
  listValues: ListValues;
  chosen: (string | null)[];
  onChange: (chosen: (string | null)[]) => void;
}

export function ValueList({ column, type, filters, listValues, chosen, onChange }: Props): ReactNode {
  const [typed, setTyped] = useState("");
  const search = useSettled(typed, 150);
  const listed = useQuery({
    queryKey: ["board values", useId(), column, search, filters],
    queryFn: ({ signal }) => listValues(column, search, filters, signal),
    placeholderData: keepPreviousData,
    gcTime: 0,
  });
  // These stay on top, so that the list does not jump as boxes are ticked.
  const [first] = useState(chosen);
  return (
    <>
      <input
        type="search"
        aria-label="Find a value"
        placeholder="Find a value"
        value={typed}
        onChange={(event) => setTyped(event.target.value)}
      />
      <div className="board-values">
        <Loaded query={listed}>
          {(rows) => {
            const sizes = new Map(rows.map(([value = null, size = null]) => [memberOf(value), approximate(size)]));
            const members = new Set([...(search ? [] : first), ...sizes.keys(), ...chosen]);
            return (
              <>
                {[...members].map((member) => {
                  const size = sizes.get(member);
                  return (
                    <label key={JSON.stringify(member)}>
                      <input
                        type="checkbox"
                        checked={chosen.includes(member)}
                        onChange={({ target }) =>
                          onChange(target.checked ? [...chosen, member] : chosen.filter((other) => other !== member))
                        }
                      />
                      <span className="ellipsis grow">{memberLabel(member, type)}</span>
                      {typeof size === "number" && <span className="muted small">{count(size)}</span>}
                    </label>
                  );
                })}
                {rows.length === 0 && <p className="muted">No value matches.</p>}
                {rows.length >= MOST_VALUES && (
                  <p className="muted">These are the {MOST_VALUES} commonest. Search for others.</p>
                )}
              </>
            );
          }}
        </Loaded>
      </div>
    </>
  );
}
