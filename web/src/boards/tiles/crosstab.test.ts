import { expect, test } from "vitest";

import type { PivotSort } from "../link";
import type { Tile } from "../types";
import type { Answer } from "./answer";
import { crosstabOf, ownSort, sortedRows } from "./crosstab";

const TILE: Tile = { kind: "pivot", by: ["item", "year"], measures: ["sold"] };
const ANSWER: Answer = {
  columns: [
    { name: "item", type: "VARCHAR" },
    { name: "year", type: "INTEGER" },
    { name: "sold", type: "BIGINT" },
  ],
  rows: [
    ["tea", 2024, 9],
    ["tea", 2023, 1],
    [null, 2023, 5],
    ["jam", 2023, 3],
  ],
  row_totals: [
    ["tea", 10],
    [null, 5],
    ["jam", 3],
  ],
  column_totals: [
    [2023, 9],
    [2024, 9],
  ],
  total: [[18]],
};

function order(tile: Tile, sort: PivotSort = ownSort(tile)): string[] {
  return sortedRows(tile, ANSWER, crosstabOf(tile, ANSWER), sort).flatMap(({ labels }) => labels);
}

test("a NULL heading is not taken for the total", () => {
  const { valuesAt, rows, columns } = crosstabOf(TILE, ANSWER);
  const nulls = rows.at(-1)?.key;
  expect(valuesAt(nulls, undefined)).toEqual([5]);
  expect(valuesAt(undefined, undefined)).toEqual([18]);
  expect(columns.map(({ key }) => valuesAt(nulls, key))).toEqual([[5], undefined]);
});

test("rows sort by heading, total or one column, with empty cells last either way", () => {
  expect(order(TILE)).toEqual(["jam", "tea", "NULL"]);
  expect(order(TILE, { by: "sold" })).toEqual(["jam", "NULL", "tea"]);
  expect(order(TILE, { by: "sold", descending: true, at: "[2023]" })).toEqual(["NULL", "jam", "tea"]);
  for (const descending of [true, false]) expect(order(TILE, { by: "sold", descending, at: "[2024]" })[0]).toBe("tea");
});

test("a sort by a measure picks the top rows anew, and one by the heading does not", () => {
  const top = { ...TILE, limit: 2 };
  expect(order(top)).toEqual(["tea", "NULL"]);
  expect(order(top, { by: "sold" })).toEqual(["jam", "NULL"]);
  expect(order(top, { by: "item" })).toEqual(["tea", "NULL"]);
});
