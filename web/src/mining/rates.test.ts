import { expect, test } from "vitest";

import { firstWatched, liftOf } from "./rates";

test("the rarer of two classes is watched, and none of three", () => {
  expect([firstWatched([20, 80]), firstWatched([80, 20]), firstWatched([1, 2, 3])]).toEqual([0, 1, undefined]);
});

test("a rate can double in a node whose commonest class stays the same", () => {
  expect(liftOf({ rows: 10, counts: [6, 4] }, { rows: 100, counts: [80, 20] }, 1)).toBe(2);
});
