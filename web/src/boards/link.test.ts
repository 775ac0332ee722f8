import { expect, test } from "vitest";

import { boardLink, type BoardState, readState, stateParams } from "./link";

test("a link gives back the state that was put in it", () => {
  const state: BoardState = {
    filters: [
      { column: "city & state", in: ["A+B #1 100%", null, "9007199254740993"] },
      { column: "day", last: { count: 30, unit: "day", anchor: "latest" }, or_null: true },
      { column: "hour", from: 13, to: "20" },
    ],
    sorts: { 3: { by: "revenue", descending: true, at: '["East"]' } },
    drivers: "late?",
    features: ["hour", "a,b"],
  };
  const url = new URL(boardLink("a b?", state, "tsr_x"), "http://localhost");
  expect(url.pathname).toBe("/boards/a%20b%3F");
  expect(url.search).toMatch(/^\?token=tsr_x&/);
  expect(readState(url.searchParams)).toEqual(state);
});

test("no filters at all is not the same as the board's own", () => {
  expect(boardLink("sales")).toBe("/boards/sales");
  expect(readState(stateParams({})).filters).toBeUndefined();
  expect(readState(stateParams({ filters: [] })).filters).toEqual([]);
});

test.each([
  '[{"column":"a","in":["x"',
  '{"column":"a"}',
  "[null]",
  '[{"in":["x"]}]',
  '[{"column":"a","in":"x"}]',
  '[{"column":"a","in":[{}]}]',
  '[{"column":"a","constructor":1}]',
  '[{"column":"a","last":{"count":1,"unit":"eon"}}]',
])("damaged filters are left out, and the rest is kept: %s", (filters) => {
  expect(readState(new URLSearchParams({ filters, drivers: "late" }))).toEqual({ drivers: "late" });
});
