import type { Table } from "../api/types";
import { isCalendarType, isNumericType } from "../format/cells";
import { typedName } from "./quoting";

/** A first aggregate over a table, from its columns' types alone. */
export function starterSql({ sql_name, columns }: Pick<Table, "sql_name" | "columns">): string {
  const attribute = columns.find(({ type }) => type === "VARCHAR") ?? columns.find(({ type }) => isCalendarType(type));
  const numbers = columns.filter(({ type }) => isNumericType(type));
  // Whole numbers are often keys, and keys often come first.
  const measure = numbers.find(({ type }) => !type.includes("INT")) ?? numbers.at(-1);
  const items = [attribute && typedName(attribute.name), "count(*)", measure && `sum(${typedName(measure.name)})`];
  const query = `select ${items.filter(Boolean).join(", ")}\nfrom ${sql_name}`;
  return attribute ? `${query}\ngroup by 1\norder by 2 desc\nlimit 100` : query;
}

export function largestTable(tables: Table[]): Table | undefined {
  return tables.toSorted((a, b) => b.rows - a.rows)[0];
}
