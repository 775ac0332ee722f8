import { expect, test } from "vitest";

import { guessAxes, plotOf } from "./resultPlot";

const result = {
  columns: [
    { name: "year", type: "INTEGER" },
    { name: "region", type: "VARCHAR" },
    { name: "mean", type: "DOUBLE" },
  ],
  rows: [
    [2023, "East", 1],
    [2023, "West", 2],
    [2024, "West", 3],
  ],
};

test("two groups and a measure become a split chart", () => {
  const axes = { x: 0, y: 2, split: 1 };
  expect(guessAxes(result)).toEqual(axes);
  const { categories, series } = plotOf(result, axes);
  expect(categories).toEqual(["2023", "2024"]);
  expect(series).toMatchObject([
    { name: "East", values: [1] },
    { name: "West", values: [2, 3] },
  ]);
});

test("rows of one category are not added up", () => {
  const { categories, series } = plotOf(result, { x: 0, y: 2, split: undefined });
  expect(categories).toEqual(["2023", "2023", "2024"]);
  expect(series[0]?.values).toEqual([1, 2, 3]);
});

test("dates are put in order, and NULL gets no time", () => {
  const columns = [
    { name: "day", type: "DATE" },
    { name: "n", type: "INTEGER" },
  ];
  const rows = [
    ["1970-01-03", 3],
    [null, 9],
    ["1970-01-01", 1],
  ];
  expect(plotOf({ columns, rows }, { x: 0, y: 1, split: undefined })).toMatchObject({
    categories: ["1970-01-01", "1970-01-03", "NULL"],
    times: [0, 2 * 86_400_000],
    series: [{ values: [1, 3, 9] }],
  });
});
