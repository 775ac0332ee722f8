import { expect, test } from "vitest";

import { csvOf } from "./csv";

test("text cannot run as a formula or spill into the next cell, and numbers keep their sign and digits", () => {
  const columns = [
    { name: "=name", type: "VARCHAR" },
    { name: "n", type: "DECIMAL(38,2)" },
  ];
  const rows = [
    [" =1+1", "-0.10"],
    ['a;"b"', 9007199254740993n],
    ["", null],
  ];
  expect(csvOf({ columns, rows })).toBe(`'=name,n\n' =1+1,-0.10\n"a;""b""",9007199254740993\n"",\n`);
});
