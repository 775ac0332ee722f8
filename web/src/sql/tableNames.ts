import type { Relationship, Table } from "../api/types";
import { quoteName } from "./quoting";

/** Without its schema. `name` cannot be split, since both parts may hold a dot. */
export function bareName({ sql_name }: Pick<Table, "sql_name">): string {
  const last = sql_name.match(/"(?:[^"]|"")*"|[^."]+/g)?.at(-1) ?? "";
  return last.startsWith('"') ? last.slice(1, -1).replaceAll('""', '"') : last;
}

/** The pages know a table by its name, but "a.b" in `public` and b in the schema a come with the same one. */
export function withDistinctNames(tables: Table[]): Table[] {
  const inPublic = new Set(tables.filter(({ schema }) => schema === "public").map(({ name }) => name.toLowerCase()));
  return tables.map((table) =>
    table.schema !== "public" && inPublic.has(table.name.toLowerCase())
      ? { ...table, name: [table.schema, bareName(table)].map(quoteName).join(".") }
      : table,
  );
}

/** Whether a table in `public` has taken its name, so that only SQL reaches it, and no route does. */
export function isShadowed(table: Table): boolean {
  return table.schema !== "public" && table.name.toLowerCase() !== `${table.schema}.${bareName(table)}`.toLowerCase();
}

/** As the server finds it: in any letter case, and with or without `public`. */
export function findTable(tables: Table[], name: string | null): Table | undefined {
  const isNamed = (own: string): boolean => own.toLowerCase() === name?.toLowerCase();
  return (
    tables.find((table) => isNamed(table.name)) ?? tables.find((table) => isNamed(`${table.schema}.${bareName(table)}`))
  );
}

/** The server gives a relationship's names in lower case, and a table's as they were spelt. */
export function respelt(relationship: Relationship, tables: Table[]): Relationship {
  const end = (name: string, columns: string[]): [string, string[]] => {
    const table = findTable(tables, name);
    const spelt = (column: string): string =>
      table?.columns.find((own) => own.name.toLowerCase() === column.toLowerCase())?.name ?? column;
    return [table?.name ?? name, columns.map(spelt)];
  };
  const [from_table, from_columns] = end(relationship.from_table, relationship.from_columns);
  const [to_table, to_columns] = end(relationship.to_table, relationship.to_columns);
  return { ...relationship, from_table, from_columns, to_table, to_columns };
}
