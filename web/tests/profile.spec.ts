import { expect } from "@playwright/test";

import { test } from "./support/fixtures";
import { SHOP } from "./support/shop";
import { button, card, chooseFile } from "./support/steps";

test("each table's columns are profiled, and again after a load", async ({ page, server }) => {
  await server.sql(...SHOP);
  await page.goto(server.link("/data"));
  const rows = card(page, "Profile of sales").getByRole("row");
  const item = rows.filter({ hasText: "item" }).getByRole("cell");
  await expect(item).toHaveText(["item", "1 20%", "2", "min jammax tea", "tea 60%jam 20%"]);
  await expect(rows.filter({ hasText: "amount" }).getByRole("cell")).toHaveText([
    "amount",
    "None",
    "5",
    "min 5.50max 1000.00mean 219.10",
    "No value repeats",
  ]);

  await chooseFile(page, "Choose files", "sales.csv", "store_id,day,item,amount\n1,2024-08-01,oil,2.00\n");
  await button(page, "Load 1 row").click();
  await expect(item.nth(2)).toHaveText("3");
  await button(page, "stores, 3 rows").click();
  await expect(card(page, "Profile of stores").getByRole("row", { name: /^region/ })).toContainText("East 66.7%");
});

test("a large table is read only when the user asks", async ({ page, server }) => {
  const columns = Array.from({ length: 21 }, (_, column) => `value % 2 = 0 as c${column}`);
  await server.sql(`create table wide as select ${columns.join()} from range(500000)`);
  let profiles = 0;
  page.on("request", (request) => (profiles += Number(request.url().endsWith("/profile"))));
  await page.goto(server.link("/data"));
  await expect(button(page, "Profile the columns")).toBeVisible();
  expect(profiles).toBe(0);
  await button(page, "Profile the columns").click();
  await expect(card(page, "Profile of wide").getByRole("row", { name: /^c20/ })).toContainText("true 50%");
});
