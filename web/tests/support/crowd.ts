/** Replies of a far larger warehouse than a test could build. */

import type { Page } from "@playwright/test";

import type { Fragment, QueryReply, Route, View } from "../../src/api/types";

export const VIEWS = 200;
export const FRAGMENTS = 5000;
export const READ = [17, 2600, 2601, 4990];

const ATTRIBUTES = ["year", "month", "region", "nation", "city", "brand", "category", "channel"];

function fragmentOf(id: number): Fragment {
  const hits = id % 700 < 90 ? (id * 31) % 50 : 0;
  return {
    id,
    predicate: `month = ${id % 84} AND city = ${Math.floor(id / 84)}`,
    rows: 2048 + ((id * 977) % 2048),
    hits,
  };
}

/** The bits of its number choose a view's attributes. */
function viewOf(number: number): View {
  const attributes = ATTRIBUTES.filter((_, bit) => (number >> bit) & 1);
  const rows = 6 ** attributes.length;
  return {
    id: `v${number}`,
    table: "lineorder",
    sql: `select ${attributes.join(", ")}, sum(revenue) from lineorder group by all`,
    attributes,
    attribute_ids: attributes,
    measures: ["sum(revenue)"],
    rows,
    bytes: rows * 9,
    hits: number,
    pinned: number % 25 === 0,
    strategy: "tree",
    predicates: [],
    fragments_total: FRAGMENTS,
    fragments: [],
  };
}

export async function mockCrowd(page: Page): Promise<void> {
  const views = Array.from({ length: VIEWS }, (_, index) => viewOf(index + 1));
  const fragments = Array.from({ length: FRAGMENTS }, (_, id) => fragmentOf(id));
  const rowsRead = READ.reduce((sum, id) => sum + fragmentOf(id).rows, 0);
  const route: Route = {
    view: "v1",
    fragments: READ,
    fragments_total: FRAGMENTS,
    rows_scanned: rowsRead,
    base_rows: 60_000_000,
    reason: null,
    considered: views.map(({ id }, index) =>
      index % 3 === 0
        ? { view: id, rows: rowsRead * (index + 1), reason: null }
        : { view: id, rows: null, reason: "it lacks the attribute city" },
    ),
  };
  const answer: QueryReply = { columns: [{ name: "n", type: "BIGINT" }], rows: [[1]], routes: [route], elapsed_ms: 2 };
  await page.route(/\/api\/v1\/views\?/, (call) => call.fulfill({ json: { views, bytes: 4e8, budget_bytes: 1e9 } }));
  await page.route("**/api/v1/views/v1", (call) => call.fulfill({ json: { ...viewOf(1), fragments } }));
  await page.route(/\/api\/v1\/(query|explain)$/, (call) => call.fulfill({ json: answer }));
}
