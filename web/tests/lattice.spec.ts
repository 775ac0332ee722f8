import { expect } from "@playwright/test";

import { test } from "./support/fixtures";

test("no edge links views on two columns that only share a name", async ({ page, server }) => {
  await server.sql(
    "create table stores as select value as id, 'store ' || value as name from range(3)",
    "create table items as select value as id, 'item ' || value as name from range(4)",
    "create table sales as select value % 3 as store, value % 4 as item, value % 5 as till from range(600)",
  );
  for (const sql of [
    "select stores.name, count(*) from sales join stores on store = stores.id group by 1",
    "select items.name, count(*) from sales join items on item = items.id group by 1",
    "select stores.name, till, count(*) from sales join stores on store = stores.id group by 1, 2",
  ]) {
    await server.call("POST", "/admin/views", { sql, wait: true });
  }
  await page.goto(server.link("/views"));
  await page.getByRole("link", { name: /^View v3/ }).hover();
  await expect(page.locator(".lattice-node.chosen")).toHaveCount(3);
  await expect(page.locator(".lattice-node.chosen.lit strong")).toHaveText(["v3", "v1"]);
});
