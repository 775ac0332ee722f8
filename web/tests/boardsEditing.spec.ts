import { expect, type Page } from "@playwright/test";

import { BOARD, drag, expectRows, filterBar, pointIn, revenue, saveShop } from "./support/board";
import { test } from "./support/fixtures";
import { BY_REGION, SHOP } from "./support/shop";
import { button, card, expectAccessible, openTab } from "./support/steps";

interface Saved {
  tiles: { title?: string; width?: number; height?: number }[];
}

async function save(page: Page): Promise<void> {
  await button(page, "Save").click();
  await expect(button(page, "Edit")).toBeVisible();
}

test("one click makes a board from a table, and the list deletes it", async ({ page, server }) => {
  await server.sql(...SHOP, BY_REGION);
  await page.goto(server.link("/boards"));
  await expect(page.getByText("There are no boards yet")).toBeVisible();
  const first = page.getByRole("list", { name: "Tables" }).getByRole("listitem").first();
  await expect(first).toContainText("sales");
  await button(first, "Make a board").click();
  await expect(page).toHaveURL(/#\/boards\/sales$/);
  await expect(button(page, "East").first()).toBeVisible();

  await openTab(page, "Boards");
  await button(first, "Make a board").click();
  await expect(page).toHaveURL(/#\/boards\/sales-2$/);
  await openTab(page, "Boards");
  await expectAccessible(page);
  await button(page, "Delete sales").click();
  await button(page, "Delete it").click();
  await expect(page.getByRole("list", { name: "Boards" }).getByRole("listitem")).toHaveText([/sales-2/]);
});

test.describe("in the editor", () => {
  test.beforeEach(async ({ page, server }) => {
    await saveShop(server, { tiles: BOARD.tiles.filter(({ kind }) => kind === "number" || kind === "bars") });
    await page.goto(server.link("/boards/shop"));
    await button(page, "Edit").click();
    await expect(revenue(page)).toHaveText("$1,095.50");
  });

  test("a measure and a tile are previewed, and then saved", async ({ page, expectedStatuses }) => {
    expectedStatuses.add(400);
    await expectAccessible(page);
    await button(page, "Measures").click();
    await button(page, "Add a measure").click();
    const added = page.getByRole("group", { name: "Measure 3" });
    await added.getByLabel("Name").fill("largest");
    await added.getByLabel("Label").fill("Largest sale");
    await added.getByLabel("Format").selectOption("EUR");
    await added.getByLabel("Aggregate").fill("max(amont)");
    await expect(added.getByRole("alert")).toContainText("amont");
    await added.getByLabel("Aggregate").fill("max(amount)");
    await expect(added).toContainText("= €1,000.00");
    await expectAccessible(page);
    await button(page, "Apply").click();

    await button(page, "Add a tile").click();
    const dialog = page.getByRole("dialog");
    await button(dialog, "Remove Revenue").click();
    await expect(button(dialog, "Add the tile")).toBeDisabled();
    await dialog.getByLabel("Add a measure").selectOption("Largest sale");
    await button(dialog, "Remove item").click();
    await dialog.getByLabel("Add a column").selectOption("city");
    await dialog.getByLabel("Top").fill("2");
    const rows = ["Reno | €1,000.00", "Albany | €60.00"];
    await expectRows(dialog.getByRole("group", { name: "Preview" }), rows);
    await expectAccessible(page);
    await button(dialog, "Add the tile").click();
    await button(page, "Edit Items").click();
    await dialog.getByLabel("Kind").selectOption("Time series");
    await button(dialog, "Apply").click();
    await button(page, "Remove Regions").click();
    await save(page);

    await page.reload();
    await expectRows(card(page, "Largest sale by city"), rows);
    await expect(card(page, "Items").locator("canvas")).toBeVisible();
    await expect(card(page, "Regions")).toHaveCount(0);
  });

  test("tiles move and resize, by the pointer and by the keyboard", async ({ page, server }) => {
    await drag(page, await pointIn(button(page, "Move Items")), await pointIn(card(page, "Regions")));
    await expect(page.getByRole("heading", { level: 2 })).toHaveText(["Totals", "Items", "Regions"]);
    const corner = await pointIn(button(page, "Resize Items"));
    await drag(page, corner, { x: corner.x + 165, y: corner.y - 92 });
    await button(page, "Move Totals").press("ArrowDown");
    await page.keyboard.press("ArrowDown");
    await button(page, "Resize Regions").press("ArrowRight");
    await page.keyboard.press("ArrowDown");
    await save(page);
    const { tiles } = await server.call<Saved>("GET", "/boards/shop");
    expect(tiles).toMatchObject([
      { title: "Items", width: 6, height: 3 },
      { title: "Regions", width: 5, height: 5 },
      { title: "Totals" },
    ]);
  });

  test("settings and the opening filters are saved, but a source that fails is not", async ({
    page,
    server,
    expectedStatuses,
  }) => {
    expectedStatuses.add(400).add(404);
    await button(card(page, "Regions"), "East").click();
    await button(page, "Open with these filters").click();
    await button(page, "Settings").click();
    await page.getByLabel("Title").fill("Small sales");
    await page.getByRole("combobox", { name: "Time zone" }).fill("Asia/Tokyo");
    await page.getByRole("textbox", { name: "Source" }).fill("select * from nowhere");
    await expect(page.getByRole("dialog").getByRole("alert")).toContainText("nowhere");
    await expectAccessible(page);
    await button(page, "Apply").click();
    const refused = page.waitForResponse((response) => response.request().method() === "PUT");
    await button(page, "Save").click();
    expect((await refused).ok()).toBe(false);

    await button(page, "Settings").click();
    await page.getByRole("textbox", { name: "Source" }).fill(`${BOARD.source} where amount < 50`);
    await button(page, "Apply").click();
    await save(page);
    await page.goto(server.link("/boards/shop"));
    await expect(page.getByRole("heading", { level: 1 })).toHaveText("Small sales");
    await expect(filterBar(page)).toContainText("Asia/Tokyo");
    await expect(revenue(page)).toHaveText("$30.00");
    await button(page, "Remove the filter on region").click();
    await page.reload();
    await expect(revenue(page)).toHaveText("$35.50");
  });

  test("changes outlast a visit to another page, until they are discarded", async ({ page }) => {
    await button(page, "Remove Items").click();
    await openTab(page, "Data");
    await page.goBack();
    await expect(page.getByRole("heading", { level: 2 })).toHaveText(["Totals", "Regions"]);
    await button(page, "Cancel").click();
    await button(page, "Discard them").click();
    await expect(card(page, "Items")).toBeVisible();
  });
});
