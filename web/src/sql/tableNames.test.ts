import { expect, test } from "vitest";

import type { Table } from "../api/types";
import { bareName, findTable, withDistinctNames } from "./tableNames";

function tableOf(name: string, schema: string, sql_name: string): Table {
  return { name, schema, sql_name, rows: 0, bytes: 0, columns: [] };
}

test.each([
  ["sales", "sales"],
  ["mart.sales", "sales"],
  ['"a.b"', "a.b"],
  ['"a.""b"."c"".d"', 'c".d'],
])("%s without its schema is %s", (sql_name, bare) => {
  expect(bareName({ sql_name })).toBe(bare);
});

test("a table in a schema is told from one in public with a dot in its name", () => {
  const tables = withDistinctNames([tableOf("a.b", "a", "a.b"), tableOf("a.b", "public", '"a.b"')]);
  const found = ["A.b", "public.a.b", '"a"."b"', "b"].map((name) => findTable(tables, name)?.schema);
  expect(found).toEqual(["public", "public", "a", undefined]);
});
