/** A pivot as a board's tile. The source is the whole star, so every pivot of one fact table fits the same board. */

import type { Filter as BoardFilter } from "../boards/types";
import { quoteName } from "../sql/quoting";
import { measureLabel } from "./labels";
import type { Filter, Pivot } from "./pivot";
import { aggregateSql, fieldOf, joinSql, selectSql } from "./pivotSql";
import type { Star } from "./star";
import { successor } from "./successor";

export interface BoardTile {
  source: string;
  by: string[];
  across: number;
  measures: Record<string, string>;
  filters: BoardFilter[];
}

/** By field id. Labels may repeat, or differ only in case, and a source's columns may not. */
function columnNames({ fields }: Star): Map<string, string> {
  const names = new Map<string, string>();
  const taken = new Set<string>();
  for (const { id, label } of fields.values()) {
    let name = label;
    for (let number = 2; taken.has(name.toLowerCase()); number++) name = `${label} ${number}`;
    taken.add(name.toLowerCase());
    names.set(id, name);
  }
  return names;
}

/** A pivot's range includes its upper end, and a board's does not. */
function boardFilter({ members, from, to }: Filter, column: string, type: string): BoardFilter {
  if (members) return { column, in: members };
  return { column, ...(from && { from }), ...(to && { to: successor(to, type) }) };
}

export function boardTile(pivot: Pivot, star: Star): BoardTile {
  const names = columnNames(star);
  const nameOf = (id: string): string => names.get(id) ?? id;
  const columns = [...star.fields.values()].map(({ id, sql }) => ({ sql, label: nameOf(id) }));
  return {
    source: [selectSql(columns), ...star.sources.map(joinSql)].join("\n"),
    by: [...pivot.rows, ...pivot.columns].map(nameOf),
    across: pivot.columns.length,
    measures: Object.fromEntries(
      pivot.measures.map((measure) => [
        measureLabel(measure, star),
        aggregateSql(measure, (id) => quoteName(nameOf(id))),
      ]),
    ),
    filters: pivot.filters.map((filter) => boardFilter(filter, nameOf(filter.field), fieldOf(filter.field, star).type)),
  };
}
