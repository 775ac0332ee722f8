import { expect, test } from "vitest";

import type { Cell } from "../format/cells";
import { type Agreement, agreementOf } from "./agreement";

function compare(type: string, left: Cell[], right: Cell[]): Agreement {
  const columns = [{ name: "n", type }];
  return agreementOf({ columns, rows: left.map((cell) => [cell]) }, { columns, rows: right.map((cell) => [cell]) });
}

test("the order of rows does not matter, but their number does", () => {
  expect(compare("BIGINT", [1, 2, null], [null, 2, 1])).toBe("same");
  expect(compare("BIGINT", [1, 1, 2], [1, 2, 2])).toBe("different");
  expect(compare("BIGINT", [1], [1, 1])).toBe("different");
});

test("only floats may differ in their last digits", () => {
  expect(compare("DOUBLE", [0.1 + 0.2], [0.3])).toBe("rounding");
  expect(compare("DOUBLE", [0.31], [0.3])).toBe("different");
  expect(compare("BIGINT", [9007199254740993n], [9007199254740992n])).toBe("different");
});

test("NULL is not the text NULL", () => {
  expect(compare("VARCHAR", [null], ["NULL"])).toBe("different");
});
