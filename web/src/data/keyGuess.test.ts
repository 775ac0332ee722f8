import { expect, test } from "vitest";

import type { Table } from "../api/types";
import { guessPair } from "./keyGuess";

function tableOf(name: string, ...names: string[]): Table {
  const columns = names.map((column) => ({ name: column, type: "VARCHAR" }));
  return { name, schema: "public", sql_name: name, rows: 1, bytes: 1, columns };
}

test("a shared id or name is no reason to join", () => {
  const [sales, stores] = [tableOf("sales", "id", "name", "store_id"), tableOf("stores", "id", "name")];
  expect(guessPair(sales, stores, [])).toEqual({ column: "store_id", key: "id" });
});

test("without a telling name, text is not paired with a number", () => {
  const flights = tableOf("flights", "dest");
  flights.columns.unshift({ name: "year", type: "BIGINT" });
  expect(guessPair(flights, tableOf("airports", "faa"), [])).toEqual({ column: "dest", key: "faa" });
});

test("each further pair takes the next shared name", () => {
  const [flights, weather] = [tableOf("flights", "hour", "origin"), tableOf("weather", "origin", "wind", "hour")];
  const first = guessPair(flights, weather, []);
  expect([first, guessPair(flights, weather, [first])]).toEqual([
    { column: "origin", key: "origin" },
    { column: "hour", key: "hour" },
  ]);
});
