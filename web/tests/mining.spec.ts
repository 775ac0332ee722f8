import { expect, type Page } from "@playwright/test";

import { test } from "./support/fixtures";
import { button, card, expectAccessible, expectNoSidewaysScroll, stat } from "./support/steps";

const VISITS = `create table visits as select value / 3 as basket, value % 50 as age,
  case when value % 50 < 20 then '<b>young</b>' else 'old' end as kind from range(600)`;

async function mine(page: Page, kind: string): Promise<void> {
  await button(card(page, "New model"), kind).click();
  await button(page, "Mine").click();
}

test("a tree is grown, drawn, saved and dropped", async ({ page, server }) => {
  await server.sql(VISITS);
  await page.goto(server.link("/mining"));
  await page.getByLabel("basket").uncheck();
  await expectAccessible(page);
  await mine(page, "Tree");
  await expect(stat(page, "Accuracy")).toHaveText("100%");
  await expect(page.locator(".tree-node .question")).toHaveText(["age <= 19", "<b>young</b>", "old"]);
  await expectAccessible(page);
  await expectNoSidewaysScroll(page);

  await page.reload();
  await card(page, "Tree").getByRole("button").click();
  await expect(page.locator(".tree-node")).toHaveCount(1);
  await button(page, "Drop").click();
  await button(page, "Drop it").click();
  await expect(page.getByText("There are no models yet")).toBeVisible();
});

test("rules are sorted by lift", async ({ page, server }) => {
  await server.sql(VISITS);
  await page.goto(server.link("/mining"));
  await mine(page, "Rules");
  const lifts = card(page, "Rules").locator("td:last-child");
  await expect(lifts).toHaveText(["2.5×", "1.67×"]);

  await button(page, "New model").click();
  await page.getByLabel("Source, a SELECT").fill("select basket, age % 7 as item from visits;");
  await expect(page.getByLabel("Target")).toHaveValue("item");
  await mine(page, "Baskets");
  await expect(stat(page, "Baskets")).toHaveText("200");
  const shown = (await lifts.allTextContents()).map(parseFloat);
  expect(new Set(shown).size).toBeGreaterThan(1);
  expect(shown).toEqual(shown.toSorted((a, b) => b - a));
  await expectAccessible(page);
});
