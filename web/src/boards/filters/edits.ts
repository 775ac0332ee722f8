/** What clicks and drags do to a board's filters. */

import type { Cell } from "../../format/cells";
import { periodEnd, timeOf, timeValue } from "../calendar";
import { memberOf } from "../columns";
import type { Filter, Tile, Value } from "../types";

export function isRange({ from, to, last }: Filter): boolean {
  return from !== undefined || to !== undefined || last !== undefined;
}

/** A saved board may say 7 where a click says "7". */
function has(values: Value[], member: string | null): boolean {
  return values.some((value) => memberOf(value) === member);
}

/** Adds a value to those that are picked in its column, or takes it away again. */
export function toggled(filters: Filter[], column: string, member: string | null): Filter[] {
  const own = filters.find((filter) => filter.column === column && filter.in);
  if (!own?.in) return [...filters, { column, in: [member] }];
  const values = has(own.in, member) ? own.in.filter((value) => memberOf(value) !== member) : [...own.in, member];
  return filters.flatMap((filter) => (filter !== own ? filter : values.length > 0 ? { ...own, in: values } : []));
}

/** Each pick takes the place of the filters of its kind on its column. */
export function replaced(filters: Filter[], picks: Filter[]): Filter[] {
  const yieldsTo = (filter: Filter, pick: Filter): boolean =>
    filter.column === pick.column && (isRange(pick) ? isRange(filter) : filter.in !== undefined);
  return [...filters.filter((filter) => !picks.some((pick) => yieldsTo(filter, pick))), ...picks];
}

/** A click on a bar, a heading or a cell, given by its values for the first of the tile's `by`. A second undoes it. */
export function clicked(filters: Filter[], { by = [], grain }: Tile, cells: Cell[]): Filter[] {
  const picks = cells.map((cell, level): Filter => {
    const [column, member] = [by[level] ?? "", memberOf(cell)];
    const start = timeOf(member ?? "");
    if (level > 0 || !grain || Number.isNaN(start)) return { column, in: [member] };
    return { column, from: timeValue(start), to: timeValue(periodEnd(start, grain)) };
  });
  const [first] = picks;
  if (picks.length === 1 && first?.in) return toggled(filters, first.column, memberOf(cells[0] ?? null));
  const texts = picks.map((pick) => JSON.stringify(pick));
  const others = filters.filter((filter) => !texts.includes(JSON.stringify(filter)));
  return filters.length - others.length === picks.length ? others : replaced(filters, picks);
}

/** Filters that must hold as well as the present ones. Two lists for one column become the values that both have. */
export function narrowed(filters: Filter[], further: Filter[]): Filter[] {
  return further.reduce((all, added) => {
    const own = all.find((filter) => filter.column === added.column && filter.in && !filter.or_null);
    const listed = added.or_null ? undefined : added.in;
    if (!own?.in || !listed) return [...all, added];
    const both = own.in.filter((value) => has(listed, memberOf(value)));
    return all.map((filter) => (filter === own ? { ...own, ...added, in: both } : filter));
  }, filters);
}

/**
 * Whether a bar or a cell is among what is picked in the tile's own columns. Undefined if nothing is.
 * The server leaves a tile unfiltered by these, so that the reader can see the rest and pick more.
 */
export function isPicked(filters: Filter[], by: string[], cells: Cell[]): boolean | undefined {
  const verdicts = cells.flatMap((cell, level) =>
    filters.flatMap(({ column, in: values, or_null }) =>
      column === by[level] && values ? has(values, memberOf(cell)) || (cell === null && or_null === true) : [],
    ),
  );
  return verdicts.length === 0 ? undefined : verdicts.every(Boolean);
}
