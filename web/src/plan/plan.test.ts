import { expect, test } from "vitest";

import { planOf } from "./plan";

const resultOf = (name: string, lines: string[]): Parameters<typeof planOf>[0] => ({
  columns: [{ name, type: "VARCHAR" }],
  rows: lines.map((line) => [line]),
});

test("a plan has routes, operators by depth, and totals", () => {
  const lines = [
    "route: view v1, 1 of 2 fragments, 3 of 5 rows",
    "  v2: it lacks the attribute region",
    "Filter: a0 = x (rows=1) (rows=1,200 time=0.250 ms)",
    "  Union (rows=3)",
    "Subplan 1",
    "planning: 1.000 ms, execution: 2.000 ms",
  ];
  expect(planOf(resultOf("QUERY PLAN", lines))).toEqual({
    routes: [{ text: "view v1, 1 of 2 fragments, 3 of 5 rows", views: ["v2: it lacks the attribute region"] }],
    operators: [
      { depth: 0, name: "Filter", details: "a0 = x (rows=1)", rows: 1200, milliseconds: 0.25 },
      { depth: 1, name: "Union", details: "", rows: 3 },
      { depth: 0, name: "Subplan 1", details: "" },
    ],
    totals: "planning: 1.000 ms, execution: 2.000 ms",
  });
});

test("a column that only has the name is no plan", () => {
  expect(planOf(resultOf("QUERY PLAN", ["hello"]))).toBeUndefined();
  expect(planOf(resultOf("note", ["route: 66"]))).toBeUndefined();
});
