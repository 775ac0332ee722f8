/** A fact table, the dimensions that its relationships lead to, and the fields that they offer. */

import type { Catalog, Relationship, Table } from "../api/types";
import { isCalendarType } from "../format/cells";
import { quoteName } from "../sql/quoting";
import { bareName } from "../sql/tableNames";

/** A table in one role. Origin and destination are two sources, though both are airports. */
export interface Source {
  alias: string;
  table: Table;
  join?: { parent: Source; relationship: Relationship };
}

const GRAINS = ["year", "quarter", "month", "day"] as const;
type Grain = (typeof GRAINS)[number];

export interface Field {
  /** Stands for the field in links. It names the join path, so it stays the same as more joins are learnt. */
  id: string;
  label: string;
  type: string;
  sql: string;
  source: Source;
  grain?: Grain;
}

export interface Star {
  fact: Source;
  /** Each comes after its parent. */
  sources: Source[];
  fields: Map<string, Field>;
}

const MOST_SOURCES = 48;

function pathOf({ join }: Source): Relationship[] {
  return join ? [...pathOf(join.parent), join.relationship] : [];
}

function sourcesOf(fact: Source, { tables, relationships }: Catalog): Source[] {
  const sources = [fact];
  // The loop also visits the sources that it adds.
  for (const parent of sources) {
    const onward = relationships.filter(
      (next) => next.from_table === parent.table.name && !pathOf(parent).includes(next),
    );
    for (const relationship of onward) {
      const table = tables.find(({ name }) => name === relationship.to_table);
      if (!table || sources.length >= MOST_SOURCES) continue;
      const hasRoles = onward.filter(({ to_table }) => to_table === table.name).length > 1;
      const isTaken = (name: string): boolean =>
        sources.some(({ alias }) => alias.toLowerCase() === name.toLowerCase());
      const bare = bareName(table);
      const role = hasRoles || isTaken(bare) ? `${bare}_${relationship.from_columns.join("_")}` : bare;
      let alias = role;
      for (let number = 2; isTaken(alias); number++) alias = `${role}_${number}`;
      sources.push({ alias, table, join: { parent, relationship } });
    }
  }
  return sources;
}

function idOf(source: Source, ...rest: string[]): string {
  const escape = (name: string): string => name.replace(/[\\.,:]/g, "\\$&");
  const steps = pathOf(source).map(
    ({ from_columns, to_table }) => `${from_columns.map(escape).join()}:${escape(to_table)}`,
  );
  return [...steps, ...rest.map(escape)].join(".");
}

function fieldsOf(source: Source, isShared: (column: string) => boolean): Field[] {
  return source.table.columns.flatMap(({ name, type }) => {
    const sql = `${quoteName(source.alias)}.${quoteName(name)}`;
    const label = source.join && isShared(name) ? `${source.alias}.${name}` : name;
    const grains = isCalendarType(type) ? GRAINS.filter((grain) => grain !== "day" || type !== "DATE") : [];
    const periods = grains.map((grain) => ({
      id: idOf(source, name, grain),
      label: `${label} (${grain})`,
      type: grain === "year" ? "INTEGER" : "DATE",
      sql: grain === "year" ? `year(${sql})` : `CAST(date_trunc('${grain}', ${sql}) AS DATE)`,
      source,
      grain,
    }));
    return [...periods, { id: idOf(source, name), label, type, sql, source }];
  });
}

export function starOf(table: Table, catalog: Catalog): Star {
  const fact = { alias: bareName(table), table };
  const sources = sourcesOf(fact, catalog);
  const uses = new Map<string, number>();
  for (const { name } of sources.flatMap((source) => source.table.columns)) uses.set(name, (uses.get(name) ?? 0) + 1);
  const fields = sources.flatMap((source) => fieldsOf(source, (name) => uses.get(name) !== 1));
  return { fact, sources, fields: new Map(fields.map((field) => [field.id, field])) };
}
