import type { Table } from "../api/types";
import { bareName } from "../sql/tableNames";

/** A column of the referring table, and the column of the dimension's key that it must equal. */
export interface KeyPair {
  column: string;
  key: string;
}

/**
 * The next pair of a key: two columns of one name, or else the dimension's first and one that is named after the
 * dimension or at least has its type.
 */
export function guessPair(table: Table, dimension: Table, chosen: KeyPair[]): KeyPair {
  const unused = ({ columns }: Table, side: keyof KeyPair): string[] =>
    columns.map(({ name }) => name).filter((name) => !chosen.some((pair) => pair[side] === name));
  const [columns, keys] = [unused(table, "column"), unused(dimension, "key")];
  // Two tables often both have an id or a name that have nothing to do with each other.
  const shared = keys.find((name) => !/^(id|name)$/i.test(name) && columns.includes(name));
  if (shared !== undefined && table.name !== dimension.name) return { column: shared, key: shared };
  const stem = bareName(dimension).toLowerCase().replace(/s$/, "");
  const key = keys[0] ?? "";
  const typeOf = ({ columns }: Table, name: string): string | undefined =>
    columns.find((column) => column.name === name)?.type;
  const named = columns.find((name) => name.toLowerCase().includes(stem));
  const alike = columns.find((name) => typeOf(table, name) === typeOf(dimension, key));
  return { column: named ?? alike ?? columns[0] ?? "", key };
}
