import { expect, test } from "vitest";

import type { Filter, Tile } from "../types";
import { clicked, isPicked, narrowed, replaced } from "./edits";

test("clicks on bars gather values, and a second click takes one away", () => {
  const bars: Tile = { kind: "bars", by: ["store"] };
  const two = clicked([{ column: "store", in: [7] }], bars, [null]);
  expect(two).toEqual([{ column: "store", in: [7, null] }]);
  expect(clicked(clicked(two, bars, [7]), bars, [null])).toEqual([]);
  expect(clicked([], bars, [9007199254740993n])).toEqual([{ column: "store", in: ["9007199254740993"] }]);
});

test("a cell picks both of its values, a period as a range, and a second click undoes it", () => {
  const heat: Tile = { kind: "heatmap", by: ["day", "region"], grain: "month" };
  const other: Filter = { column: "item", not_in: ["tea"] };
  const picked = clicked([{ column: "region", in: ["West"] }, other], heat, ["2024-12-01", "East"]);
  expect(picked).toEqual([
    other,
    { column: "day", from: "2024-12-01", to: "2025-01-01" },
    { column: "region", in: ["East"] },
  ]);
  expect(clicked(picked, heat, ["2024-12-01", "East"])).toEqual([other]);
});

test("a range takes the place of a relative one, but not of an exclusion", () => {
  const holiday: Filter = { column: "day", not_in: ["2024-01-01"] };
  const range: Filter = { column: "day", from: "2024-01-01", to: "2024-02-01" };
  expect(replaced([{ column: "day", last: { count: 1, unit: "year" } }, holiday], [range])).toEqual([holiday, range]);
});

test("a segment never widens the present filters", () => {
  const present: Filter[] = [
    { column: "hour", to: 20 },
    { column: "origin", in: ["JFK", "EWR"] },
  ];
  const segment: Filter[] = [
    { column: "hour", from: 13 },
    { column: "origin", in: ["EWR", "LGA"] },
  ];
  expect(narrowed(present, segment)).toEqual([present[0], { column: "origin", in: ["EWR"] }, segment[0]]);
});

test("a cell is picked only if each of its filtered columns is", () => {
  const filters = [
    { column: "a", in: [1] },
    { column: "b", in: ["x"] },
  ];
  expect(isPicked(filters, ["a", "b"], [1, "x"])).toBe(true);
  expect(isPicked(filters, ["a", "b"], [1, "y"])).toBe(false);
  expect(isPicked(filters, ["c"], [1])).toBeUndefined();
});
