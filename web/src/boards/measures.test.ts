import { expect, test } from "vitest";

import { changeText, figuresOf, hasDrivers } from "./measures";

test("formats keep every digit, and one that is not known is ignored", () => {
  const dollars = figuresOf({ format: "currency:USD" }, "DECIMAL(38,2)");
  expect(dollars.full("90071992547409931.25")).toBe("$90,071,992,547,409,931.25");
  expect(dollars.short("12345678.00")).toBe("$12.3M");
  expect(dollars.full(null)).toBe("–");
  expect(figuresOf({ format: "percent" }, "DOUBLE").full(0.2371)).toBe("23.7%");
  expect(figuresOf({ format: "currency:gold" }, "BIGINT").full(1200)).toBe("1,200");
  expect(figuresOf({ format: "integer" }, "DATE").full("2024-01-01")).toBe("2024-01-01");
});

test("a change is relative, in points for a percentage, and absent from zero", () => {
  expect(changeText(150, 120)).toBe("+25%");
  expect(changeText(-5, -10)).toBe("+50%");
  expect(changeText(0.2, 0.25, "percent")).toBe("-5 pts");
  expect(changeText(5, 0)).toBeUndefined();
});

test("plain counts have no drivers", () => {
  const sqls = ["COUNT(*)", "count(distinct id)", "count(*) filter (where late)", "sum(x) / count(*)"];
  expect(sqls.map((sql) => hasDrivers({ sql }))).toEqual([false, false, true, true]);
});
