import { expect } from "@playwright/test";

import { test } from "./support/fixtures";
import { BY_REGION, SHOP } from "./support/shop";
import { button, card, downloadedText, editor, expectAccessible, resultCells, runSql, stat } from "./support/steps";

test("the editor completes names, marks errors and keeps a history", async ({ page, server, expectedStatuses }) => {
  await server.sql(...SHOP);
  await page.goto(server.link("/query"));
  await expect(button(page, "Insert sales")).toBeVisible();
  await editor(page).pressSequentially("select amou");
  await page.getByRole("option", { name: /^amount/ }).click();
  await expect(editor(page)).toHaveText("select amount");

  expectedStatuses.add(400);
  await runSql(page, "select 1;\nselect item, amont from sales");
  await expect(page.locator(".cm-lintRange-error")).toHaveText("amont");
  await expect(page.getByRole("alert")).toContainText('"amont" at line 2, column 14');
  await runSql(page, "select item from sales\nwhere item = = 1");
  await expect(page.locator(".cm-lintRange-error")).toHaveText("=");

  await runSql(page, "select count(*) from stores");
  await expect(resultCells(page)).toHaveText(["3"]);
  await page.reload();
  await button(page, "History").click();
  await page.getByRole("link", { name: /amont/ }).click();
  await expect(editor(page)).toHaveText("select item, amont from sales");
});

test("a link fills the editor and runs nothing", async ({ page, server }) => {
  await server.sql(...SHOP);
  await page.goto(server.link("/query?sql=drop+table+sales"));
  await expect(editor(page)).toHaveText("drop table sales");
  await expect(card(page, "Try a query")).toBeVisible();
  expect(await server.call("GET", "/tables/sales")).toMatchObject({ rows: 5 });
});

test("the grid holds 100,000 rows and draws only those in sight", async ({ page, server }) => {
  await server.sql(
    "create table digits (d integer)",
    "insert into digits values (0),(1),(2),(3),(4),(5),(6),(7),(8),(9)",
  );
  await page.goto(server.link("/query"));
  await runSql(
    page,
    `select a.d * 10000 + b.d * 1000 + c.d * 100 + e.d * 10 + f.d as n
     from digits a, digits b, digits c, digits e, digits f order by n`,
  );
  await expect(card(page, "Result")).toContainText("100,000 rows");
  const grid = page.getByRole("table", { name: "Rows" });
  await grid.press("End");
  await expect(resultCells(page).last()).toHaveText("99999");
  expect(await grid.getByRole("row").count()).toBeLessThan(60);
  await grid.getByRole("button").dblclick();
  await expect(resultCells(page).last()).toHaveText("0");
});

test("a miss can be given a pinned view", async ({ page, server }) => {
  await server.sql(...SHOP);
  await page.goto(server.link("/query"));
  await runSql(page, BY_REGION);
  await button(page, "Pin a view for this query").click();
  await expect(card(page, "Route")).toContainText("View v1 is pinned");
  await button(page, "Run").click();
  await expect(stat(page, "Served by")).toHaveText("View v1");
  expect(await downloadedText(page, "Export CSV")).toMatch(/\nEast,90\.00\r?\nWest,1005\.50\r?\n$/);
});

test("a view's fragments are drawn when only part of one was read", async ({ page, server }) => {
  await server.sql("create table t as select value % 3000 as k, value as n from range(30000)");
  await server.call("POST", "/admin/views", { sql: "select k, sum(n) from t group by k", wait: true });
  await page.goto(server.link("/query"));
  await runSql(page, "select sum(n) from t where k = 7");
  await expect(stat(page, "Rows read")).toHaveText(/^\d{1,3} of 30,000$/);
  await expect(page.getByLabel(/^Fragments of v1, of which 1 of 1 were read/)).toBeVisible();
});

test("a plan is shown for EXPLAIN, and for the buttons", async ({ page, server, expectedStatuses }) => {
  await server.sql(...SHOP);
  await server.call("POST", "/admin/views", { sql: BY_REGION, wait: true });
  await page.goto(server.link("/query"));
  const plan = card(page, "Plan");
  await runSql(page, "explain select item from sales where item = '<b>x</b>'");
  await expect(plan.getByRole("row", { name: /Scan table sales/ })).toBeVisible();
  await expect(plan).toContainText("<b>x</b>");

  await editor(page).fill(BY_REGION);
  await button(page, "Explain").click();
  await expect(plan).toContainText("Route: view v1");
  await expect(plan.getByRole("columnheader")).toHaveText(["Operator"]);
  await button(page, "Analyze").click();
  await expect(plan.getByRole("columnheader")).toHaveText(["Operator", "Rows", "Own time"]);
  const scan = plan.getByRole("row", { name: /Scan view v1/ });
  await expect(scan.getByRole("cell").nth(1)).toHaveText("2");
  await expectAccessible(page);

  expectedStatuses.add(400);
  await editor(page).fill("select item, amont from sales");
  await button(page, "Explain").click();
  await expect(page.getByRole("alert")).toContainText('"amont" at line 1, column 14');
  await expect(page.locator(".cm-lintRange-error")).toHaveText("amont");
});

test("a table that is cut into fragments shows those that a query skipped", async ({ page, server }) => {
  const sql = "select count(*) from events where day = 7";
  await server.sql("create table events as select value as id, value % 100 as day from range(150000)");
  await server.call("PUT", "/workload", { queries: [{ sql, frequency: 1 }] });
  await server.call("POST", "/admin/reselect", { budget_bytes: 1, wait: true });
  await page.goto(server.link("/query"));
  await runSql(page, sql);
  const route = card(page, "Route");
  await expect(route).toContainText("Base tables");
  await expect(
    route.getByRole("img", { name: /Fragments of the fact table, of which 1 of \d+ were read/ }),
  ).toBeVisible();
  await expectAccessible(page);

  await page.goto(server.link("/data?table=events"));
  await expect(card(page, "events")).toContainText(/Cut into \d+ fragments, along day/);
  await page.goto(server.link("/tuning"));
  await page.getByRole("button", { name: /1 table cut.*150,000 → \d{1,2},\d{3} rows of events/ }).click();
  await expect(page.getByRole("table", { name: "Tables cut into fragments" })).toContainText("events");
});
