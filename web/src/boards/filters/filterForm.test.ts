import { expect, test } from "vitest";

import type { Filter } from "../types";
import { filterOf, formOf } from "./filterForm";
import { filterText, inZone } from "./filterText";

const CASES: [Omit<Filter, "column">, string, string][] = [
  [{ in: ["a", "", null, "d", "e"] }, "VARCHAR", "a, (empty), NULL and 2 more"],
  [{ not_in: ["a"] }, "VARCHAR", "not a"],
  [{ contains: "ea" }, "VARCHAR", "contains “ea”"],
  [{ from: "13", or_null: true }, "INTEGER", "at least 13, or NULL"],
  [{ from: "2024-02-01", to: "2024-03-01" }, "DATE", "Feb 1 – 29, 2024"],
  [{ from: "2024-02-01T09:30:00", to: "2024-02-02" }, "TIMESTAMP", "Feb 1, 2024 09:30 to Feb 2, 2024 00:00"],
  [{ last: { count: 30, unit: "day", anchor: "now" } }, "DATE", "last 30 days"],
];

test.each(CASES)("%j is put in words, and comes back from its form as it was", (parts, type, text) => {
  const filter = { column: "c", ...parts };
  expect(filterText(filter, type).replace(/\s/g, " ")).toBe(text);
  expect(filterOf("c", formOf(filter, type), type)).toEqual(filter);
});

test("the form shows the last day that is included, where the filter has the first that is not", () => {
  expect(formOf({ column: "c", to: "2024-03-01" }, "DATE").to).toBe("2024-02-29");
});

test("an empty form is no filter", () => {
  expect(filterOf("c", formOf({ column: "c" }, "VARCHAR"), "VARCHAR")).toBeUndefined();
});

test("an instant is read and edited on the board's clocks", () => {
  const type = "TIMESTAMP WITH TIME ZONE";
  const filter = inZone({ column: "c", from: "2013-08-10T02:00:00Z" }, type, "America/New_York");
  expect(filterText(filter, type)).toBe("from Aug 9, 2013 22:00");
  expect(formOf(filter, type).from).toBe("2013-08-09T22:00:00");
  expect(inZone({ column: "c", to: "2013-08-10T02:00:00Z" }, "VARCHAR", "Asia/Tokyo").to).toBe("2013-08-10T02:00:00Z");
});
