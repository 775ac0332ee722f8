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
  await expect(stat(page, "Baseline")).toHaveText(/^[56]\d(\.\d)?%$/);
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

test("a tree that beats no baseline still shows where a rate differs", async ({ page, server }) => {
  await server.sql(`create table flights as select value % 2 * 12 + 6 as hour,
    value / 2 % 10 < 1 + value % 2 * 2 as late from range(10000)`);
  await page.goto(server.link("/mining"));
  await mine(page, "Tree");
  await expect(page.getByText("It predicts no better than the baseline.")).toBeVisible();
  await expect(page.locator(".node-rate")).toHaveText(["20% true", "10% true 0.5×", "30% true 1.5×"]);
  await page.getByLabel("Rate of").selectOption("false");
  await expect(page.locator(".node-rate")).toHaveText(["80% false", "90% false 1.13×", "70% false 0.875×"]);
});

test("a tall tree opens at its root", async ({ page, server }) => {
  await server.sql("create table ramp as select value % 64 as x, value % 64 as y from range(6400)");
  await page.goto(server.link("/mining"));
  await mine(page, "Tree");
  await expect(page.locator(".tree-node")).toHaveCount(31);
  await expect(page.locator(".tree-node").first()).toBeInViewport();
});

test("a number gets a regression tree, unless its values are classes", async ({ page, server }) => {
  await server.sql(`create table flights as select value % 2 * 12 + 6 as hour,
    10 + value % 2 * 20 + value / 2 % 2 * 4 as delay from range(4000)`);
  await page.goto(server.link("/mining"));
  await mine(page, "Tree");
  await expect(page.locator(".leaf .question")).toHaveText(["12", "32"]);
  await expect(page.locator(".node-rate")).toHaveText(["22 ± 10.2", "± 2 −10", "± 2 +10"]);
  expect(Number(await stat(page, "Error").innerText())).toBeCloseTo(2, 1);
  expect(Number(await stat(page, "Baseline").innerText())).toBeCloseTo(10.2, 0);
  await expect(card(page, "Prediction")).toContainText("hour");
  await expectAccessible(page);
  await expectNoSidewaysScroll(page);

  await button(page, "New model").click();
  await page.getByLabel("Predict").selectOption("Each value, as a class");
  await mine(page, "Tree");
  await expect(stat(page, "Accuracy")).toHaveText(/%$/);
  await expect(page.locator(".model-list .ellipsis")).toHaveText(["Tree for delay", "Regression tree for delay"]);
});

test("rules are sorted by lift", async ({ page, server }) => {
  await server.sql(VISITS);
  await page.goto(server.link("/mining"));
  await mine(page, "Rules");
  const lifts = card(page, "Rules").locator("td:last-child");
  await expect(lifts).toHaveText(["2.5×", "1.67×"]);
  await expect(stat(page, "Baseline")).toHaveText(/^[56]\d(\.\d)?%$/);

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
