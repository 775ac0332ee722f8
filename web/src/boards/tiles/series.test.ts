import { expect, test } from "vitest";

import type { Cell } from "../../format/cells";
import type { Tile } from "../types";
import type { Answer } from "./answer";
import { nearest, seriesOf, spanFilter } from "./series";

function answer(types: string[], rows: Cell[][]): Answer {
  return { columns: types.map((type, index) => ({ name: `c${index}`, type })), rows };
}

const MONTHLY: Tile = { kind: "series", by: ["day"], grain: "month" };
const MONTHS = answer(
  ["DATE", "BIGINT"],
  [
    ["2024-02-01", 2],
    ["2024-01-01", 1],
    ["2024-03-01", 3],
    ["2024-05-01", 5],
    [null, 9],
  ],
);

test("points are in order of time, and a missing period is a gap where a long month is not", () => {
  for (const tile of [MONTHLY, { ...MONTHLY, grain: undefined }]) {
    expect(seriesOf(tile, MONTHS, 10).points.map(({ cell, afterGap }) => [cell, afterGap])).toEqual([
      ["2024-01-01", false],
      ["2024-02-01", false],
      ["2024-03-01", false],
      ["2024-05-01", true],
    ]);
  }
});

test("a drag in either direction keeps the whole of its last period", () => {
  const series = seriesOf(MONTHLY, MONTHS, 10);
  expect(nearest(series.points, Date.parse("2024-03-20"))).toBe(2);
  expect(spanFilter(MONTHLY, series, [2, 1])).toEqual({ column: "day", from: "2024-02-01", to: "2024-04-01" });
});

test("a span of whole numbers includes its last, and one of text is a list", () => {
  const tile: Tile = { kind: "series", by: ["x"] };
  const hours = seriesOf(
    tile,
    answer(
      ["INTEGER", "BIGINT"],
      [
        [5, 1],
        [6, 1],
      ],
    ),
    10,
  );
  expect(spanFilter(tile, hours, [0, 1])).toEqual({ column: "x", from: "5", to: "7" });
  const sizes = seriesOf(
    tile,
    answer(
      ["VARCHAR", "BIGINT"],
      [
        ["L", 1],
        ["M", 1],
        ["S", 1],
      ],
    ),
    10,
  );
  expect(spanFilter(tile, sizes, [1, 2])).toEqual({ column: "x", in: ["M", "S"] });
});

test("the largest lines are kept, in order of name", () => {
  const rows = [
    ["c", 9],
    ["a", 1],
    ["b", -5],
  ].map((row) => ["2024-01-01", ...row]);
  const { lines, lineCount } = seriesOf(
    { ...MONTHLY, by: ["day", "k"] },
    answer(["DATE", "VARCHAR", "BIGINT"], rows),
    2,
  );
  expect([lines.map(({ label }) => label), lineCount]).toEqual([["b", "c"], 3]);
});

test("instants stand at the board's wall-clock times, and the hour that repeats is drawn twice", () => {
  const tile: Tile = { kind: "series", by: ["at"] };
  const times = ["2013-11-03T00:00:00-04:00", "2013-11-03T01:00:00-04:00", "2013-11-03T01:00:00-05:00"];
  const rows = times.map((time) => [time, 1]);
  const series = seriesOf(tile, answer(["TIMESTAMP WITH TIME ZONE", "BIGINT"], rows), 10);
  expect(series.points.map(({ cell }) => cell)).toEqual(times);
  expect(series.points[0]?.x).toBe(Date.parse("2013-11-03T00:00:00Z"));
  expect(spanFilter(tile, series, [0, 1])).toEqual({ column: "at", from: times[0], to: times[2] });
});
