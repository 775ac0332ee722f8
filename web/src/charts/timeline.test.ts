import { expect, test } from "vitest";

import { DAY, finestTick, inTimeOrder, longestJoined, pointsOf, timeOf } from "./timeline";

const timesOf = (...dates: string[]): number[] => dates.map((date) => Date.parse(date));

test.each([
  ["2024", "2024-01-01T00:00:00.000Z"],
  ["0001-01-01", "0001-01-01T00:00:00.000Z"],
  ["+10001-02-03", "+010001-02-03T00:00:00.000Z"],
  ["2024-01-02T03:04:05.123456", "2024-01-02T03:04:05.123Z"],
  ["2024-01-02T03:04:05+02:00", "2024-01-02T01:04:05.000Z"],
])("%s is drawn at %s", (cell, time) => {
  expect(new Date(timeOf(cell) ?? NaN).toISOString()).toBe(time);
});

test("what has no time comes last", () => {
  const cells = [null, "2024-03-01", "infinity", "-0044-03-15", "2023-12-31"];
  expect(inTimeOrder(cells, (cell) => cell)).toEqual(["-0044-03-15", "2023-12-31", "2024-03-01", null, "infinity"]);
});

function breaksIn(times: number[]): number[] {
  const ones = times.map(() => 1);
  return pointsOf(times, ones, longestJoined(times)).flatMap(([, value, slot]) => (value === null ? [slot] : []));
}

test("a line breaks at a long gap, but not over a long weekend or a short month", () => {
  expect(breaksIn(timesOf("2013-01-01", "2013-01-02", "2013-09-14"))).toEqual([1]);
  expect(breaksIn(timesOf("2024-03-27", "2024-03-28", "2024-04-01", "2024-04-02"))).toEqual([]);
  expect(breaksIn(timesOf("2024-01-01", "2024-02-01", "2024-03-01", "2024-04-01"))).toEqual([]);
});

test("rows of one time do not make every step a gap", () => {
  expect(breaksIn([0, 0, 0, DAY, DAY, DAY, 2 * DAY])).toEqual([]);
});

test("a series runs past the times of the others, and stops at its own NULL", () => {
  expect(pointsOf([0, 1, 2, 3], [5, undefined, 6, null], 4)).toEqual([
    [0, 5, 0],
    [2, 6, 2],
    [3, null, 3],
  ]);
});

test("ticks are no finer than the data", () => {
  expect(finestTick(timesOf("2024-01-01", "2024-01-01T06:00Z"))).toBe(0);
  expect(finestTick(timesOf("2024-01-01", "2024-01-02"))).toBe(DAY);
  expect(finestTick(timesOf("2024-01-01", "2024-04-01"))).toBe(31 * DAY);
  expect(finestTick(timesOf("2023-01-01", "2024-01-01"))).toBe(366 * DAY);
});
