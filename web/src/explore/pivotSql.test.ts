import { expect, test } from "vitest";

import type { Relationship, Table } from "../api/types";
import { exportSql, pivotSql } from "./orderedSql";
import { drillDown, type Pivot, readPivot, rollUp, withoutMeasure } from "./pivot";
import { starOf } from "./star";

function tableOf(name: string, ...columns: string[]): Table {
  const schema = name.includes(".") ? name.replace(/\..*/, "") : "public";
  return {
    name,
    schema,
    sql_name: name,
    rows: 1,
    bytes: 1,
    columns: columns.map((column) => ({ name: column, type: "VARCHAR" })),
  };
}

function relationshipOf(from_table: string, column: string, to_table: string, key: string): Relationship {
  return { id: column, origin: "learnt", from_table, from_columns: [column], to_table, to_columns: [key] };
}

const flights = tableOf("flights", "origin", "dest", 'a"b');
const star = starOf(flights, {
  tables: [flights, tableOf("airports", "code", "city")],
  relationships: ["origin", "dest"].map((column) => relationshipOf("flights", column, "airports", "code")),
});
const counting: Pivot = { measures: [{ aggregate: "count" }], rows: [], columns: [], filters: [] };

test("a dimension with two roles is joined only in the role that is used", () => {
  const sql = pivotSql({ ...counting, rows: ["dest:airports.city"] }, star);
  expect(sql.split("\n").filter((line) => line.includes("JOIN"))).toEqual([
    'LEFT JOIN airports AS "airports_dest" ON "flights"."dest" = "airports_dest"."code"',
  ]);
});

test("tables of one name in two schemas get two aliases", () => {
  const [fact, dimension] = [tableOf("mart.orders", "id"), tableOf("raw.orders", "id", "note")];
  const relationship = relationshipOf(fact.name, "id", dimension.name, "id");
  const joined = starOf(fact, { tables: [fact, dimension], relationships: [relationship] });
  expect(pivotSql({ ...counting, rows: [String.raw`id:raw\.orders.note`] }, joined)).toContain(
    'FROM mart.orders\nLEFT JOIN raw.orders AS "orders_id" ON "orders"."id" = "orders_id"."id"',
  );
});

test("quotes in names and members stay inside them", () => {
  const sql = pivotSql({ ...counting, filters: [{ field: 'a"b', members: ["x' or '1", null] }] }, star);
  expect(sql).toContain(`WHERE ("flights"."a""b" = 'x'' or ''1' OR "flights"."a""b" IS NULL)`);
});

test("rolling up undoes each drill-down, and keeps the user's own filters", () => {
  const start = { ...counting, rows: ["origin"], filters: [{ field: "origin", members: ["BOS", "RNO"] }] };
  const once = drillDown(start, "rows", ["BOS"], "dest");
  const twice = drillDown(once, "rows", ["BOS", "RNO"], 'a"b');
  expect(pivotSql(twice, star)).toContain(`AND "flights"."origin" = 'BOS'\n  AND "flights"."dest" = 'RNO'\nGROUP`);
  expect(rollUp(twice, "rows")).toEqual(once);
  expect(rollUp(once, "rows")).toEqual(start);
});

test("an export has no totals", () => {
  expect(exportSql({ ...counting, rows: ["origin"], columns: ["dest"] }, star)).toMatch(
    /GROUP BY "flights"."origin", "flights"."dest"\nORDER BY 1, 2$/,
  );
});

test("the sort follows its measure as others are removed", () => {
  const measures = [...counting.measures, { aggregate: "max", field: "dest" } as const];
  const sorted = { ...counting, measures, sort: { measure: 1, descending: true }, top: 5 };
  expect(withoutMeasure(sorted, 0)).toMatchObject({ sort: { measure: 0, descending: true }, top: 5 });
  expect(withoutMeasure(sorted, 1)).toEqual(counting);
});

test.each([
  "{",
  "null",
  JSON.stringify({ ...counting, rows: ["gone"] }),
  JSON.stringify({ ...counting, top: "1 or true" }),
  JSON.stringify({ ...counting, top: 0 }),
  JSON.stringify({ ...counting, sort: { measure: 1 } }),
  JSON.stringify({ ...counting, sort: { measure: "length" } }),
  JSON.stringify({ ...counting, measures: [{ aggregate: "1; drop table flights; --", field: "origin" }] }),
])("the link %s is refused", (linked) => {
  expect(readPivot(linked, star)).toBeUndefined();
});
