import { expect, test } from "vitest";

import { cellOrder, measureText, parseExactly } from "./cells";

test("integers past 2^53 are read exactly, wherever they stand", () => {
  expect(parseExactly('{"rows":[[9007199254740993,1.5,7]]}')).toEqual({ rows: [[9007199254740993n, 1.5, 7]] });
  expect(parseExactly('[["a",{"n":-9223372036854775807}]]')).toEqual([["a", { n: -9223372036854775807n }]]);
});

test("measures get separators, and only floats are rounded", () => {
  expect(measureText(-9007199254740993n, "BIGINT")).toBe("-9,007,199,254,740,993");
  expect(measureText("1234.56789012345678901", "DECIMAL(30,17)")).toBe("1,234.56789012345678901");
  expect(measureText(1234.5678, "DOUBLE")).toBe("1,234.57");
  expect(measureText(0.00001234, "DOUBLE")).toBe("0.00001234");
  expect(measureText("12345", "VARCHAR")).toBe("12345");
});

test("numbers sort by all their digits, with NULL last", () => {
  const cells = [null, "10.00000000000000000002", "9.5", "10.00000000000000000001"];
  expect(cells.toSorted(cellOrder("DECIMAL(30,20)"))).toEqual([cells[2], cells[3], cells[1], null]);
  expect(["NaN", 1, "-Infinity"].toSorted(cellOrder("DOUBLE"))).toEqual(["-Infinity", 1, "NaN"]);
});
