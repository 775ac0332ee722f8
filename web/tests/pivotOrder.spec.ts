import { expect } from "@playwright/test";

import { test } from "./support/fixtures";
import { BY_REGION, SHOP } from "./support/shop";
import { button, downloadedText, expectPivot, openTab, pickField, stat } from "./support/steps";

const AMOUNT = { aggregate: "sum", field: "amount" };
const [REGION, CITY] = ["store_id:stores.region", "store_id:stores.city"];

function pivotLink(fact: string, pivot: object): string {
  const whole = { measures: [AMOUNT], rows: [], columns: [], filters: [], ...pivot };
  return `/explore?${new URLSearchParams({ fact, pivot: JSON.stringify(whole) }).toString()}`;
}

function linesOf(csv: string): string[] {
  return csv.trim().split(/\r?\n/);
}

test.beforeEach(({ server }) => server.sql(...SHOP, BY_REGION));

test("rows sort by heading or by any measure, and the CSV has them without totals", async ({ page, server }) => {
  await page.goto(
    server.link(pivotLink("sales", { measures: [{ aggregate: "count" }, AMOUNT], rows: [REGION, CITY] })),
  );
  const [albany, boston] = ["Albany | 1 | 60.00", "Boston | 2 | 30.00"];
  const [east, total] = ["East | 3 | 90.00", "Total | 5 | 1,095.50"];
  const west = ["West | 2 | 1,005.50", "Reno | 2 | 1,005.50"];
  await expectPivot(page, [east, albany, boston, ...west, total]);
  const header = "region,city,Count of rows,Sum of amount";
  const lines = { albany: "East,Albany,1,60.00", boston: "East,Boston,2,30.00", reno: "West,Reno,2,1005.50" };
  expect(linesOf(await downloadedText(page, "Export CSV"))).toEqual([header, lines.albany, lines.boston, lines.reno]);

  await page.getByLabel("Direction").selectOption("Descending");
  await expectPivot(page, [...west, east, boston, albany, total]);
  await page.getByLabel("Sort by").selectOption("Count of rows");
  await expectPivot(page, [east, boston, albany, ...west, total]);
  await page.getByLabel("Sort by").selectOption("Sum of amount");
  await expectPivot(page, [...west, east, albany, boston, total]);
  expect(linesOf(await downloadedText(page, "Export CSV"))).toEqual([header, lines.reno, lines.albany, lines.boston]);
});

test("a top N holds under each heading, by its total across the columns", async ({ page, server }) => {
  const pivot = { rows: [REGION, CITY], columns: ["day.year"], sort: { measure: 0, descending: false }, top: 1 };
  await page.goto(server.link(pivotLink("sales", pivot)));
  const rows = [
    "East | 10.00 | 80.00 | 90.00",
    "Boston | 10.00 | 20.00 | 30.00",
    "Total | 15.50 | 1,080.00 | 1,095.50",
  ];
  await expectPivot(page, rows);
  expect(linesOf(await downloadedText(page, "Export CSV")).slice(1)).toEqual([
    "East,Boston,2023,10.00",
    "East,Boston,2024,20.00",
  ]);

  await button(page, "Pin a view for this query").click();
  await expect(page.getByText("is pinned")).toBeVisible();
  await page.reload();
  await expect(stat(page, "Served by")).toHaveText("View v1");
  await expectPivot(page, rows);
});

test("a top N is taken from more rows than a pivot may show", async ({ page, server }) => {
  await server.sql("create table orders as select value as customer, value as amount from range(60000)");
  await page.goto(server.link(pivotLink("orders", { rows: ["customer"] })));
  await expect(page.getByRole("alert")).toContainText("more than 50,000 cells");
  await page.getByLabel("Keep").selectOption("Top 3");
  await expectPivot(page, ["59999 | 59,999", "59998 | 59,998", "59997 | 59,997", "Total | 1,799,970,000"]);
});

test("the pivot and its chart outlast a visit elsewhere, and travel in the link", async ({ page, server, context }) => {
  await page.goto(server.link("/explore"));
  await pickField(page, "Add to rows", "region");
  await button(page, "Lines").click();
  await pickField(page, "Add a measure", "amount");
  await page.getByLabel("Measure", { exact: true }).selectOption("Count of rows");
  await openTab(page, "Data");
  await openTab(page, "Explore");
  const rows = ["East | 3 | 90.00", "West | 2 | 1,005.50", "Total | 5 | 1,095.50"];
  await expectPivot(page, rows);

  const other = await context.newPage();
  await other.goto(page.url());
  await expectPivot(other, rows);
  await expect(button(other, "Lines")).toHaveAttribute("aria-pressed", "true");
  await expect(other.getByRole("img", { name: "Chart of Count of rows" })).toBeVisible();
  await other.close();

  await button(page, "Clear the pivot").click();
  await expectPivot(page, ["Total | 5"]);
  await page.goBack();
  await expectPivot(page, rows);
});

test("a kept pivot whose table has gone gives way to a new one", async ({ page, server }) => {
  await page.goto(server.link(pivotLink("sales", { rows: ["item"] })));
  await expect(button(page, "tea")).toBeVisible();
  await openTab(page, "Data");
  await button(page, "Drop").click();
  await button(page, "Drop it").click();
  await expect(page.getByRole("button", { name: "sales, 5 rows" })).toBeHidden();
  await openTab(page, "Explore");
  await expectPivot(page, ["Total | 3"]);
});

test("a link from before sorts and charts were kept still opens", async ({ page, server }) => {
  const pivot =
    '{"measures":[{"aggregate":"sum","field":"amount"}],"rows":["store_id:stores.region","item"],"columns":[],' +
    '"filters":[{"field":"store_id:stores.region","members":["East"],"drill":"item"}]}';
  await page.goto(server.link(`/explore?fact=sales&pivot=${encodeURIComponent(pivot)}`));
  await expectPivot(page, ["East | 90.00", "jam | 20.00", "tea | 70.00", "Total | 90.00"]);
});
