import { expect, type Page } from "@playwright/test";

import { test } from "./support/fixtures";
import { BY_REGION, SHOP } from "./support/shop";
import { button, card, expectAccessible, expectPivot, openTab, pickField } from "./support/steps";

const PRICES = [
  "create table prices (store_id integer, item varchar, band varchar)",
  "insert into prices values (1, 'tea', 'low'), (1, 'jam', 'high'), (2, 'tea', 'high')",
];

async function expectVerdict(page: Page, text: string): Promise<void> {
  await expect(page.getByRole("dialog").getByRole("status")).toContainText(text);
}

test("a key that repeats is named, and a second column makes it unique", async ({ page, server }) => {
  await server.sql(...SHOP, ...PRICES);
  await page.goto(server.link("/data"));
  await button(page, "Add a relationship").click();
  await page.getByLabel("Dimension").selectOption("prices");
  await expectVerdict(page, "prices has several rows with store_id = 1");
  await expect(button(page, "Join")).toBeDisabled();
  await button(page, "Add a column to the key").click();
  await expectVerdict(page, "matches 3 of the 5 rows of sales (60%)");
  await expectAccessible(page);
  expect(await server.call("GET", "/tables")).toMatchObject({ relationships: [] });

  await button(page, "Join").click();
  const listed = card(page, "Relationships").getByRole("listitem");
  await expect(listed).toHaveText([/^\((store_id, item|item, store_id)\) → prices\.\(\1\)Declared$/]);
  await openTab(page, "Explore");
  await pickField(page, "Add to rows", "band");
  await expectPivot(page, ["high | 2", "low | 1", "NULL | 2", "Total | 5"]);
});

test("Explore joins nothing that matches no row, and removes a dimension", async ({ page, server }) => {
  await server.sql(...SHOP);
  await page.goto(server.link("/explore"));
  await button(page, "Join a dimension").click();
  await page.getByLabel("Column of sales").selectOption("item");
  await page.getByLabel("Key of stores").selectOption("city");
  await expectVerdict(page, "No row of sales matches");
  await expect(button(page, "Join")).toBeDisabled();
  await page.getByLabel("Column of sales").selectOption("store_id");
  await page.getByLabel("Key of stores").selectOption("id");
  await expectVerdict(page, "matches 5 of the 5 rows");
  await button(page, "Join").click();

  await button(page, "Remove sales.store_id → stores.id").click();
  await button(page, "Remove it").click();
  await expect(card(page, "Dimensions")).toContainText("None is known yet");
  expect(await server.call("GET", "/tables")).toMatchObject({ relationships: [] });
});

test("a learnt relationship that is removed stays away", async ({ page, server }) => {
  await server.sql(...SHOP, BY_REGION);
  await page.goto(server.link("/data?table=stores"));
  await expect(card(page, "Relationships").getByRole("listitem")).toHaveText(["sales.store_id → idLearnt"]);
  await button(page, "Remove sales.store_id → stores.id").click();
  await button(page, "Remove it").click();
  await expect(page.locator("path.relationship")).toHaveCount(0);
  await server.sql(BY_REGION);
  await page.reload();
  await expect(card(page, "Relationships")).toContainText("None yet");
});
