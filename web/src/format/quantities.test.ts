import { expect, test } from "vitest";

import { figureLike, percent, size } from "./quantities";

test("a part is never rounded to all or to nothing", () => {
  const parts = [0, 1, 500_000, 999_999, 1_000_000];
  expect(parts.map((part) => percent(part, 1_000_000))).toEqual(["0%", "<0.1%", "50%", ">99.9%", "100%"]);
  expect(percent(0, 0)).toBe("–");
});

test("figures get the places that their scale needs", () => {
  const scales = [0.0123, 25, 40_000];
  expect(scales.map((scale) => figureLike(-1234.56789, scale))).toEqual(["-1,234.5679", "-1,234.6", "-1,235"]);
  expect([figureLike(-0.01, 25), figureLike(0, 0)]).toEqual(["0", "0"]);
});

test("a size that rounds up takes the next unit", () => {
  expect([0, 999, 999_600, 64_000_000].map(size)).toEqual(["0 B", "999 B", "1 MB", "64 MB"]);
});
