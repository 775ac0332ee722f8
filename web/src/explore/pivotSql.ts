/**
 * A pivot as one star aggregate, which views can serve. ROLLUP has the server compute each total from the rows,
 * so totals are right for averages and distinct counts too.
 */

import { isNumericType } from "../format/cells";
import { quoteName, quoteText } from "../sql/quoting";
import { bareName } from "../sql/tableNames";
import { measureLabel } from "./labels";
import type { Filter, Measure, Pivot } from "./pivot";
import type { Field, Source, Star } from "./star";

export function fieldOf(id: string, { fields }: Star): Field {
  const field = fields.get(id);
  if (!field) throw new Error(`there is no field ${id}`);
  return field;
}

function literal(text: string, type: string): string {
  if (type.includes("INT") && isNumericType(type) && /^-?\d{1,18}$/.test(text)) return text;
  if (type === "BOOLEAN" && /^(true|false)$/.test(text)) return text.toUpperCase();
  // A bare 0.1 equals no REAL exactly, and NaN has no bare form.
  return isNumericType(type) ? `CAST(${quoteText(text)} AS ${type})` : quoteText(text);
}

function condition({ field, members, from, to }: Filter, star: Star): string {
  const { sql, type } = fieldOf(field, star);
  if (!members) {
    const bounds = [from && `${sql} >= ${literal(from, type)}`, to && `${sql} <= ${literal(to, type)}`];
    return bounds.filter(Boolean).join(" AND ") || "TRUE";
  }
  const values = members.filter((member) => member !== null).map((member) => literal(member, type));
  const tests = [
    values.length === 1 && `${sql} = ${values.join()}`,
    values.length > 1 && `${sql} IN (${values.join(", ")})`,
    members.includes(null) && `${sql} IS NULL`,
  ].filter(Boolean);
  return tests.length > 1 ? `(${tests.join(" OR ")})` : tests.join() || "FALSE";
}

/** `columnSql` says how the query names a field. */
export function aggregateSql({ aggregate, field }: Measure, columnSql: (field: string) => string): string {
  const argument = field === undefined ? "*" : columnSql(field);
  return aggregate === "distinct" ? `count(DISTINCT ${argument})` : `${aggregate}(${argument})`;
}

function tableSql({ table, alias }: Source): string {
  return alias === bareName(table) ? table.sql_name : `${table.sql_name} AS ${quoteName(alias)}`;
}

/** A left join, so that adding a field never changes the grand total. */
export function joinSql(source: Source): string {
  if (!source.join) return `FROM ${tableSql(source)}`;
  const { parent, relationship } = source.join;
  const keys = relationship.from_columns.map((column, position) => {
    const key = relationship.to_columns[position] ?? "";
    return `${quoteName(parent.alias)}.${quoteName(column)} = ${quoteName(source.alias)}.${quoteName(key)}`;
  });
  return `LEFT JOIN ${tableSql(source)} ON ${keys.join(" AND ")}`;
}

export interface Item {
  sql: string;
  label: string;
}

export function selectSql(items: Item[]): string {
  return `SELECT ${items.map(({ sql, label }) => `${sql} AS ${quoteName(label)}`).join(",\n       ")}`;
}

/** The rows' fields and then the columns', the measures, and a flag for each field: 1 in its totals. */
export function itemsOf(pivot: Pivot, star: Star): Record<"fields" | "measures" | "flags", Item[]> {
  const fields = [...pivot.rows, ...pivot.columns].map((id) => fieldOf(id, star));
  return {
    fields,
    measures: pivot.measures.map((measure) => ({
      sql: aggregateSql(measure, (id) => fieldOf(id, star).sql),
      label: measureLabel(measure, star),
    })),
    flags: fields.map(({ sql, label }) => ({ sql: `grouping(${sql})`, label: `All ${label}` })),
  };
}

export function groupedSql(items: Item[], pivot: Pivot, star: Star, grouping: "rollup" | "plain"): string {
  const { measures, rows, columns, filters } = pivot;
  const needed = new Set([star.fact]);
  for (const id of [...rows, ...columns, ...[...measures, ...filters].flatMap(({ field }) => field ?? [])]) {
    for (let source = fieldOf(id, star).source; source.join; source = source.join.parent) needed.add(source);
  }
  const groups = [rows, columns]
    .filter((axis) => axis.length > 0)
    .map((axis) => axis.map((id) => fieldOf(id, star).sql).join(", "))
    .map((list) => (grouping === "rollup" ? `ROLLUP (${list})` : list));
  return [
    selectSql(items),
    ...star.sources.filter((source) => needed.has(source)).map(joinSql),
    ...(filters.length > 0 ? [`WHERE ${filters.map((filter) => condition(filter, star)).join("\n  AND ")}`] : []),
    ...(groups.length > 0 ? [`GROUP BY ${groups.join(", ")}`] : []),
  ].join("\n");
}

/** Every cell and total. Its columns are those of `itemsOf`, in that order. */
export function rollupSql(pivot: Pivot, star: Star): string {
  const { fields, measures, flags } = itemsOf(pivot, star);
  return groupedSql([...fields, ...measures, ...flags], pivot, star, "rollup");
}

/** The finest cells, in the order of their headings. */
export function leavesSql(pivot: Pivot, star: Star): string {
  const { fields, measures } = itemsOf(pivot, star);
  const sql = groupedSql([...fields, ...measures], pivot, star, "plain");
  return fields.length > 0 ? `${sql}\nORDER BY ${fields.map((_, position) => position + 1).join(", ")}` : sql;
}

/** A field's values in order, from its own table. */
export function membersSql({ sql, type, source }: Field, search: string, limit: number): string {
  const text = `CAST(${sql} AS VARCHAR)`;
  // The list shows a T before the time, where the cast puts a space.
  const shown = type.startsWith("TIMESTAMP") ? `replace(${text}, ' ', 'T')` : text;
  const found = search && ` WHERE strpos(lower(${shown}), lower(${quoteText(search)})) > 0`;
  return `SELECT DISTINCT ${sql} FROM ${tableSql(source)}${found} ORDER BY 1 LIMIT ${limit}`;
}
