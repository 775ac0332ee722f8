import { expect } from "@playwright/test";

import { test } from "./support/fixtures";
import {
  button,
  card,
  chooseFile,
  editor,
  expectPivot,
  openTab,
  pickField,
  resultCells,
  runSql,
  stat,
} from "./support/steps";

const ODD = "<b>Raw 1.0";

test.beforeEach(async ({ server }) => {
  await server.sql(
    "create schema mart",
    `create schema "${ODD}"`,
    'create table mart.orders ("Store_id" integer, day date, "Item" varchar, amount decimal(10,2))',
    `insert into mart.orders values
      (1, '2024-01-05', 'tea', 10.00), (1, '2024-02-01', 'jam', 20.00), (2, '2024-02-09', 'tea', 60.00)`,
    `create table "${ODD}"."Stores" (id integer, "Region" varchar)`,
    `insert into "${ODD}"."Stores" values (1, 'East'), (2, 'West')`,
    // A name that loses its schema finds this one.
    "create table orders as select 1 as decoy",
  );
});

test("the editor names tables with their schemas", async ({ page, server }) => {
  await page.goto(server.link("/query"));
  await card(page, "Try a query").getByRole("button").click();
  await expect(resultCells(page)).toHaveText(["tea", "2", "70.00", "jam", "1", "20.00"]);
  await expect(card(page, "Result").getByRole("button", { name: /^(Item|count|sum)/ })).toHaveCount(3);

  await editor(page).fill("select count(*) from ");
  await button(page, `Insert ${ODD}.Stores`).click();
  await button(page, "Run").click();
  await expect(resultCells(page)).toHaveText(["2"]);
  await expect(page.locator(".catalog-schema")).toHaveText([ODD, "mart", "public"]);
  await expect(page.getByRole("main").locator("b")).toHaveCount(0);

  for (const [typed, option, completed] of [
    ["Stor", `${ODD}.Stores`, `"${ODD}"."Stores"`],
    ["orde", "mart.orders", "mart.orders"],
    ["mart.o", "orders", "mart.orders"],
    ["mart.orders.It", "Item", 'mart.orders."Item"'],
  ] as const) {
    await editor(page).fill("");
    await editor(page).pressSequentially(typed);
    await page.getByRole("option").filter({ hasText: option }).click();
    await expect(editor(page)).toHaveText(completed);
  }

  await runSql(page, "alter table mart.orders rename to sold");
  await expect(button(page, "Insert mart.sold")).toBeVisible();
  await expect(button(page, "Export CSV")).toBeHidden();
});

test("a pivot joins across schemas, and a pinned view serves it", async ({ page, server }) => {
  await page.goto(server.link("/data?table=mart.orders"));
  await card(page, "mart.orders").getByRole("link", { name: "Explore" }).click();
  await button(page, "Join a dimension").click();
  await page.getByRole("dialog").getByLabel("Dimension").selectOption(`${ODD}.Stores`);
  await button(page, "Join").click();
  await expect(page.getByRole("dialog")).toBeHidden();
  await pickField(page, "Add to rows", "Region");
  await pickField(page, "Add to columns", "day (month)");
  const rows = ["East | 1 | 1 | 2", "West |  | 1 | 1", "Total | 1 | 2 | 3"];
  await expectPivot(page, rows);
  await button(page, "Pin a view for this query").click();
  await expect(card(page, "Route")).toContainText("View v1 is pinned");
  await page.reload();
  await expect(stat(page, "Served by")).toHaveText("View v1");
  await expectPivot(page, rows);

  await pickField(page, "Add a filter", "Region");
  await page.getByRole("checkbox", { name: "West" }).check();
  await button(page, "Apply").click();
  await expectPivot(page, ["West | 1 | 1", "Total | 1 | 1"]);

  await openTab(page, "Views");
  await page.getByRole("link", { name: "The base tables: mart.orders" }).click();
  await card(page, "mart.orders")
    .getByRole("link", { name: `${ODD}.Stores` })
    .click();
  await card(page, `${ODD}.Stores`).getByRole("link", { name: "Query" }).click();
  await button(page, "Run").click();
  await expect(resultCells(page)).toHaveText(["1", "East", "2", "West"]);
});

test("a file is loaded into a schema", async ({ page, server }) => {
  await page.goto(server.link("/data"));
  await chooseFile(page, "Choose files", "returns.csv", "item,n\ntea,4\n");
  await page.getByLabel("Table", { exact: true }).fill("mart.returns");
  await button(page, "Load 1 row").click();
  await page.getByRole("link", { name: "Query it" }).click();
  await expect(editor(page)).toContainText("from mart.returns");
  await button(page, "Run").click();
  await expect(resultCells(page)).toHaveText(["tea", "1", "4"]);
});

test("dropping a table spares one in public that is shown by the same name", async ({ page, server }) => {
  await server.sql('create table "mart.orders" as select 1 as spared');
  await page.goto(server.link("/data"));
  await expect(page.getByText("A table in public has the same name")).toBeVisible();
  await button(card(page, '"mart"."orders"'), "Drop").click();
  await button(page, "Drop it").click();
  await expect(page.getByRole("button", { name: /orders"?, 3 rows/ })).toBeHidden();
  expect(await server.call("GET", "/tables/mart.orders")).toMatchObject({ schema: "public", rows: 1 });
});

test("a table in a schema is mined", async ({ page, server }) => {
  await server.sql("create table mart.visits as select value % 50 as age, value % 50 < 20 as young from range(600)");
  await page.goto(server.link("/mining"));
  await expect(page.getByLabel("Source, a SELECT")).toHaveValue("select * from mart.visits");
  await button(page, "Mine").click();
  await expect(stat(page, "Accuracy")).toHaveText("100%");
});
