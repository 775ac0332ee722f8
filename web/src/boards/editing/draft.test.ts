import { expect, test } from "vitest";

import { withTile } from "../addTile";
import type { Board } from "../types";
import { draftOf, moved, withoutTile, withTileAt } from "./draft";
import { measureRows, withMeasures } from "./measureRows";

const BOARD: Board = {
  source: "select * from sales",
  measures: { revenue: { sql: "sum(amount)", label: "Revenue" }, sales: "count(*)" },
  tiles: [
    { kind: "number", measures: ["revenue", "sales"] },
    { kind: "bars", by: ["item"], measures: ["revenue"], sort: { by: "revenue" } },
  ],
};

test("a tile keeps its id through moves, and a new one gets its own", () => {
  const { board, ids } = withTileAt(withoutTile(moved(draftOf(BOARD), 0, 1), 1), 1, { kind: "rows" });
  expect([board.tiles.map(({ kind }) => kind), ids]).toEqual([
    ["bars", "rows"],
    [1, 2],
  ]);
  expect(moved(draftOf(BOARD), 0, -1)).toEqual(draftOf(BOARD));
});

test("tiles follow measures that swap their names", () => {
  const rows = measureRows(BOARD).map((row) => ({ ...row, name: row.name === "sales" ? "revenue" : "sales" }));
  expect(withMeasures(BOARD, rows)).toMatchObject({
    measures: { sales: { sql: "sum(amount)" }, revenue: "count(*)" },
    tiles: [{ measures: ["sales", "revenue"] }, { measures: ["sales"], sort: { by: "sales" } }],
  });
});

test("an added tile reuses an equal measure, and never changes one of the same name", () => {
  const board = withTile(BOARD, { kind: "number" }, { total: "sum(amount)", sales: "sum(units)" });
  expect(board.measures).toEqual({ ...BOARD.measures, "sales 2": "sum(units)" });
  expect(board.tiles.at(-1)?.measures).toEqual(["revenue", "sales 2"]);
});
