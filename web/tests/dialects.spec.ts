import { expect } from "@playwright/test";

import { test } from "./support/fixtures";
import {
  button,
  card,
  chooseFile,
  downloadedText,
  editor,
  expectAccessible,
  expectPivot,
  openTab,
  pickField,
  resultCells,
  runSql,
  stat,
} from "./support/steps";

/** `^` is a power in one dialect and XOR in the other, and the hour depends on the zone. */
const TELLING = "select hour(at) as h, sum(n ^ 2) as total from events group by 1";

test.beforeEach(async ({ server }) => {
  await server.sql(
    "create table events (at timestamptz, n bigint, share real)",
    "insert into events values ('2024-01-01 10:00:00Z', 3, 0.1), ('2024-01-01 10:30:00Z', 4, 0.5)",
  );
});

test("the editor runs, exports, pins and compares in the postgres dialect", async ({ page, server }) => {
  await page.goto(server.link("/query"));
  await runSql(page, TELLING);
  await expect(resultCells(page)).toHaveText(["10", "25"]);
  expect(await downloadedText(page, "Export CSV")).toContain("10,25");
  await button(page, "Pin a view for this query").click();
  await expect(card(page, "Route")).toContainText("View v1 is pinned");
  await button(page, "Run").click();
  await expect(stat(page, "Served by")).toHaveText("View v1");
  await button(page, "Compare with base tables").click();
  await expect(card(page, "Route")).toContainText("The same answer");

  await runSql(page, "select sum(n), sum(share) from events");
  await button(page, "Chart").click();
  await expect(page.getByLabel("Value").getByRole("option")).toHaveText(["sum (column 1)", "sum (column 2)"]);
});

test("a logged query keeps its own dialect and zone", async ({ page, server }) => {
  await server.call("POST", "/query", { sql: TELLING, dialect: "tessera", time_zone: "Asia/Tokyo" });
  const asLogged = ["19", "7"];
  const notice = page.getByText("in the tessera dialect and the time zone Asia/Tokyo");
  await page.goto(server.link("/query"));
  await card(page, "Try a query").getByRole("button").click();
  await expect(resultCells(page)).toHaveText(asLogged);
  await expect(notice).toBeVisible();
  await expectAccessible(page);
  expect(await downloadedText(page, "Export CSV")).toContain(asLogged.join());

  await button(page, "Use postgres and UTC").click();
  await button(page, "Run").click();
  await expect(resultCells(page)).toHaveText(["10", "25"]);
  await expect(notice).toBeHidden();

  await openTab(page, "Workload");
  await page.locator("a[href*=Tokyo]").click();
  await editor(page).press("ControlOrMeta+End");
  await editor(page).pressSequentially(" limit 9");
  await page.reload();
  await button(page, "Run").click();
  await expect(resultCells(page)).toHaveText(asLogged);

  await editor(page).fill("");
  await expect(notice).toBeHidden();
  await button(page, "History").click();
  await page.getByRole("link", { name: /limit 9/ }).click();
  await expect(notice).toBeVisible();
});

test("an imported query is in the postgres dialect, unless it names another", async ({ page, server }) => {
  await page.goto(server.link("/workload"));
  const script = `-- frequency: 2\n${TELLING};\n-- settings: {"dialect": "tessera"}\nselect count(*) from events;`;
  await chooseFile(page, "Import", "reports.sql", script);
  await button(page, "Replace the workload").click();
  await expect(page.getByRole("dialog")).toContainText("2 queries accepted");
  const queries = [{ dialect: "postgres" }, { dialect: "tessera" }];
  expect(await server.call("GET", "/workload")).toMatchObject({ queries });
});

test("a pivot averages whole numbers, and filters by values as it shows them", async ({ page, server }) => {
  await page.goto(server.link("/explore"));
  await button(page, "Remove Count of rows").click();
  await pickField(page, "Add a measure", "n");
  await page.getByLabel("Aggregate of n").selectOption("Average");
  await expect(card(page, "Pivot table").getByRole("cell").last()).toHaveText(/^3\.50*$/);
  await page.getByLabel("Aggregate of n").selectOption("Sum");

  await pickField(page, "Add to rows", "at (day)");
  await pickField(page, "Add a filter", "at");
  await page.getByLabel("Find a value").fill("01T10:30");
  await expect(page.getByRole("checkbox")).toHaveCount(1);
  await page.getByRole("checkbox").check();
  await button(page, "Apply").click();
  await expectPivot(page, ["2024-01-01 | 4", "Total | 4"]);
  await page.goBack();

  await pickField(page, "Add a filter", "share");
  await page.getByRole("checkbox", { name: "0.1" }).check();
  await button(page, "Apply").click();
  await expectPivot(page, ["2024-01-01 | 3", "Total | 3"]);
});
