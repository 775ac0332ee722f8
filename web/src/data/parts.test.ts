import { expect, test } from "vitest";

import { isClutter, sharedTableName } from "./parts";

test.each([
  [["sales/year=2023/a.csv", "sales/year=2024/a.csv"], "sales"],
  [["trips.parquet/part-0.parquet"], "trips"],
  [["sales-2023.csv", "sales-2024.csv.gz"], "sales"],
  [["flights.csv.zip"], "flights"],
  [["my orders1.csv", "my orders2.csv"], "my_orders"],
  [["north.csv", "now.csv"], "north"],
  [["year=2023/a.csv", "year=2024/a.csv"], ""],
])("%j suggest the table %j", (paths, name) => {
  expect(sharedTableName(paths)).toBe(name);
});

test("only what lies inside a folder can be clutter", () => {
  const kept = ["_a.csv", "a.tmp", "_t/a.csv", "t/_day=1/a.csv"];
  const left = ["t/_SUCCESS", "t/x=1/.a.crc", "t/_temporary/0/a.csv", "t/~$a.xlsx", "t/README.md"];
  const file = new File(["n"], "");
  expect([...kept, ...left].filter((path) => isClutter({ path, file }))).toEqual(left);
  expect(isClutter({ path: "t/part-1.csv", file: new File([], "") })).toBe(true);
});
