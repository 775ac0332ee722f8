import { expect, test } from "vitest";

import { crosstabOf } from "./crosstab";
import type { Sort } from "./pivot";

const columns = ["VARCHAR", "VARCHAR", "DECIMAL(10,2)", "INTEGER", "INTEGER"].map((type) => ({ name: "", type }));
const rows = [
  ["East", "Albany", "9.00", 0, 0],
  ["East", "Boston", "10.00", 0, 0],
  ["East", "Camden", null, 0, 0],
  ["East", null, "19.00", 0, 1],
  ["West", "Reno", "100.00", 0, 0],
  ["West", null, "100.00", 0, 1],
  [null, "Nowhere", "50.00", 0, 0],
  [null, null, "50.00", 0, 1],
  [null, null, "169.00", 1, 1],
];

test.each<[Sort | undefined, string]>([
  [undefined, "East Albany Boston Camden West Reno null Nowhere Total"],
  [{ descending: true }, "West Reno East Camden Boston Albany null Nowhere Total"],
  [{ measure: 0, descending: true }, "West Reno null Nowhere East Boston Albany Camden Total"],
  [{ measure: 0, descending: false }, "East Albany Boston Camden null Nowhere West Reno Total"],
])("sorted by %j, rows stay under their subtotal, with NULL last", (sort, expected) => {
  const measures = [{ aggregate: "sum", field: "amount" } as const];
  const crosstab = crosstabOf(
    { measures, rows: ["region", "city"], columns: [], filters: [], sort },
    { columns, rows },
  );
  const headings = crosstab.rows.map(({ members }) => (members.length > 0 ? String(members.at(-1)) : "Total"));
  expect(headings.join(" ")).toBe(expected);
});
