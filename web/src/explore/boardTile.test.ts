import { expect, test } from "vitest";

import type { Relationship, Table } from "../api/types";
import { boardTile } from "./boardTile";
import type { Pivot } from "./pivot";
import { starOf } from "./star";
import { successor } from "./successor";

function tableOf(name: string, types: Record<string, string>): Table {
  const columns = Object.entries(types).map(([column, type]) => ({ name: column, type }));
  return { name, schema: "public", sql_name: name, rows: 1, bytes: 1, columns };
}

const sales = tableOf("sales", { store: "INTEGER", name: "VARCHAR", day: "DATE" });
const stores = tableOf("stores", { id: "INTEGER", name: "VARCHAR", Store: "VARCHAR" });
const relationship = { from_table: "sales", from_columns: ["store"], to_table: "stores", to_columns: ["id"] };
const star = starOf(sales, { tables: [sales, stores], relationships: [relationship as Relationship] });
const counting: Pivot = { measures: [{ aggregate: "count" }], rows: [], columns: [], filters: [] };

test("any pivot has the same source, whose columns differ in more than case", () => {
  const tile = boardTile(
    {
      measures: [{ aggregate: "distinct", field: "store:stores.Store" }],
      rows: ["store:stores.name"],
      columns: ["day.year"],
      filters: [
        { field: "name", members: ["tea", null] },
        { field: "day", from: "", to: "2024-02-29" },
      ],
    },
    star,
  );
  expect(tile).toEqual({
    source: boardTile(counting, star).source,
    by: ["stores.name", "day (year)"],
    across: 1,
    measures: { "Distinct count of Store": 'count(DISTINCT "Store 2")' },
    filters: [
      { column: "name", in: ["tea", null] },
      { column: "day", to: "2024-03-01" },
    ],
  });
  expect(tile.source).toContain('"stores"."Store" AS "Store 2"\nFROM sales\nLEFT JOIN stores');
});

test.each([
  ["BIGINT", "9007199254740993", "9007199254740994"],
  ["INTEGER", "-1", "0"],
  ["INTEGER", "1e3", "1001"],
  ["DECIMAL(10,2)", "9.99", "10.00"],
  ["DECIMAL(10,2)", "-.5", "-0.49"],
  ["DECIMAL(10,2)", "1.005", "1.02"],
  ["DOUBLE", "1", "1.0000000000000002"],
  ["DOUBLE", "-1", "-0.9999999999999999"],
  ["REAL", "1", "1.0000001192092896"],
  ["DATE", "2023-12-31", "2024-01-01"],
  ["TIMESTAMP", "2024-01-01T10:00:00", "2024-01-01T10:00:00.000001"],
  ["INTEGER", "many", "many"],
])("in %s, what follows %s is %s", (type, text, next) => {
  expect(successor(text, type)).toBe(next);
});
