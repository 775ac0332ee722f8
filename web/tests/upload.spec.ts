import { mkdir, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";

import { expect, type Locator, type Page } from "@playwright/test";

import { test } from "./support/fixtures";
import type { Server } from "./support/server";
import { button, card, chooseFile, expectAccessible, expectNoSidewaysScroll } from "./support/steps";

const PARTITIONED = {
  "year=2023/part-0.csv": "city,n\nOslo,1\n",
  "year=2024/part-0.csv": "city,n\nOslo,2\nRome,3\n",
  _SUCCESS: "",
};

async function chooseFiles(page: Page, files: Record<string, string>): Promise<void> {
  const chooser = page.waitForEvent("filechooser");
  await button(page, "Choose files").click();
  const chosen = Object.entries(files).map(([name, text]) => ({ name, mimeType: "", buffer: Buffer.from(text) }));
  await (await chooser).setFiles(chosen);
}

async function writeFolder(files: Record<string, string>): Promise<string> {
  const folder = test.info().outputPath("trips");
  for (const [path, text] of Object.entries(files)) {
    await mkdir(dirname(join(folder, path)), { recursive: true });
    await writeFile(join(folder, path), text);
  }
  return folder;
}

function previewed(page: Page): Locator {
  return page.getByRole("table", { name: "Preview" }).locator("td");
}

/** They open by themselves for a file that cannot be read. */
async function openReadingOptions(page: Page): Promise<void> {
  await expect(page.getByRole("alert").or(previewed(page).first())).toBeVisible();
  if (await page.getByLabel("(quote)").isHidden()) await page.getByText("How to read the file").click();
}

async function rowsOf(server: Server, sql: string): Promise<unknown[][]> {
  return (await server.call<{ rows: unknown[][] }>("POST", "/query", { sql })).rows;
}

test.beforeEach(({ page, server }) => page.goto(server.link("/data")));

test("the preview shows the rows as they would be stored", async ({ page }) => {
  await chooseFile(page, "Choose files", "parts.csv", "id,price,note\n9007199254740993,1.5,<b>new</b>\n2,0.25,\n");
  await expect(previewed(page)).toHaveText(["9007199254740993", "1.50", "<b>new</b>", "2", "0.25", "NULL"]);
  await page.getByLabel("price", { exact: true }).selectOption("VARCHAR");
  await expect(previewed(page).nth(1)).toHaveText("1.5");
  await expectAccessible(page);
});

test("a wide file scrolls inside its preview", async ({ page }) => {
  const names = Array.from({ length: 30 }, (_, column) => `c${column}`);
  const line = `${names.map((_, column) => column).join()}\n`;
  await chooseFile(page, "Choose files", "wide.csv", `${names.join()}\n${line.repeat(25)}`);
  await expect(page.getByText("These are the first 20 of 25 rows")).toBeVisible();
  const [first, second] = await Promise.all(
    ["c0", "c1"].map((name) => page.getByLabel(name, { exact: true }).boundingBox()),
  );
  expect(second?.x).toBeGreaterThan((first?.x ?? NaN) + (first?.width ?? NaN));
  await expectNoSidewaysScroll(page);
});

test("several files go to a table each", async ({ page, server }) => {
  await chooseFiles(page, { "stores.csv": "id,city\n1,Oslo\n", "items.csv": "item,n\ntea,1\njam,2\n" });
  await expect(button(card(page, "stores.csv"), "Load 1 row")).toBeEnabled();
  await expect(button(card(page, "items.csv"), "Load 2 rows")).toBeEnabled();
  await button(page, "Load all that are ready").click();
  await expect(page.getByText(/^Loaded/)).toHaveCount(2);
  expect(await rowsOf(server, "select city, sum(n)::integer from stores, items group by 1")).toEqual([["Oslo", 3]]);
});

test("several files go to one table in one request", async ({ page, server }) => {
  await chooseFiles(page, { "sales-1.csv": "item,n\ntea,1\n", "sales-2.csv": "item,n\njam,2\n" });
  await button(page, "Parts of one table").click();
  await expect(page.getByLabel("Table", { exact: true })).toHaveValue("sales");
  await expect(button(page, "Load 2 rows")).toBeEnabled();
  let loads = 0;
  page.on("request", (request) => (loads += Number(request.url().endsWith("/rows"))));
  await button(page, "Load 2 rows").click();
  await expect(page.getByText("Loaded 2 rows into sales")).toBeVisible();
  expect(loads).toBe(1);
  expect(await rowsOf(server, "select item from sales order by n")).toEqual([["tea"], ["jam"]]);
});

test("a bad part is named, and holds back the others", async ({ page, expectedStatuses }) => {
  expectedStatuses.add(400);
  await chooseFiles(page, { "a.csv": "item,n\ntea,1\n", "b.parquet": "PAR1 and then nothing" });
  await button(page, "Parts of one table").click();
  await expect(page.getByRole("alert")).toContainText(/b\.parquet/i);
  await expect(button(page, "Load")).toBeDisabled();
});

const WAYS_TO_GIVE: Record<string, (page: Page, folder: string) => Promise<void>> = {
  async chosen(page, folder) {
    const chooser = page.waitForEvent("filechooser");
    await button(page, "Choose a folder").click();
    await (await chooser).setFiles(folder);
  },
  async dropped(page, folder) {
    await expect(page.getByText("Drop files here")).toBeVisible();
    // A script in the page cannot make a drop that holds a folder.
    const browser = await page.context().newCDPSession(page);
    const data = { items: [], files: [folder], dragOperationsMask: 1 };
    for (const type of ["dragEnter", "dragOver", "drop"] as const) {
      await browser.send("Input.dispatchDragEvent", { type, x: 300, y: 150, data });
    }
  },
};

for (const [way, give] of Object.entries(WAYS_TO_GIVE)) {
  test(`a ${way} folder's partitions become a column`, async ({ page, server }) => {
    await give(page, await writeFolder(PARTITIONED));
    await expect(page.getByText("trips/_SUCCESS")).toBeVisible();
    await button(page, "Load 3 rows").click();
    await expect(page.getByText("Loaded 3 rows into trips")).toBeVisible();
    expect(await rowsOf(server, "select year, count(*) from trips group by 1 order by 1")).toEqual([
      [2023, 1],
      [2024, 2],
    ]);
  });
}

test("the quote, the escape and the footer can be set", async ({ page, expectedStatuses }) => {
  expectedStatuses.add(400);
  await chooseFile(page, "Choose files", "notes.csv", "n,note\n1,~a^~b, c~\n2,~d~\n3,~e~\n");
  await openReadingOptions(page);
  await page.getByLabel("(quote)").fill("~");
  await page.getByLabel("(escape)").fill("^");
  await page.getByLabel("(footer)").fill("1");
  await expect(previewed(page)).toHaveText(["1", "a~b, c", "2", "d"]);
});

test("an append adds columns once it is allowed to", async ({ page, server, expectedStatuses }) => {
  expectedStatuses.add(400);
  await server.sql("create table sales as select 1 as n");
  await page.reload();
  await chooseFile(page, "Choose files", "sales.csv", "n,item\n2,tea\n");
  await expect(page.getByRole("alert")).toContainText("item");
  await page.getByLabel("Add new columns").check();
  await button(page, "Load 1 row").click();
  await expect(page.getByText("which now has 2")).toBeVisible();
  expect(await rowsOf(server, "select item from sales order by n")).toEqual([[null], ["tea"]]);
});

test("the key that holds a JSON file's rows can be set", async ({ page, expectedStatuses }) => {
  expectedStatuses.add(400);
  await chooseFile(page, "Choose files", "reply.json", '{"errors": [{"code": 7}], "data": [{"n": 1}, {"n": 2}]}');
  await openReadingOptions(page);
  await page.getByLabel("(records)").fill("errors");
  await expect(previewed(page)).toHaveText(["7"]);
});
