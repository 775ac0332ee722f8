import { expect } from "@playwright/test";

import { test } from "./support/fixtures";
import { SHOP } from "./support/shop";
import { button, card, editor, expectAccessible, expectPivot, pickField } from "./support/steps";

test.beforeEach(async ({ page, server }) => {
  await server.sql(...SHOP);
  await page.goto(server.link("/explore"));
  await button(page, "Remove Count of rows").click();
  await pickField(page, "Add a measure", "amount");
});

test("a pivot joins a dimension, and its totals come from the rows", async ({ page }) => {
  await button(page, "Join a dimension").click();
  await button(page, "Join").click();
  await expect(page.getByRole("dialog")).toBeHidden();
  await pickField(page, "Add to rows", "region");
  await pickField(page, "Add to columns", "day (year)");
  await expectPivot(page, [
    "East | 10.00 | 80.00 | 90.00",
    "West | 5.50 | 1,000.00 | 1,005.50",
    "Total | 15.50 | 1,080.00 | 1,095.50",
  ]);

  await page.getByLabel("Aggregate of amount").selectOption("Average");
  // The mean of the five sales. That of the two regions' means would be 266.375.
  await expect(card(page, "Pivot table").getByRole("cell").last()).toHaveText(/^219\.10*$/);
  await page.goBack();

  await pickField(page, "2024", "day (quarter)");
  const drilled = ["East | 80.00 |  | 80.00 | 80.00", "West |  | 1,000.00 | 1,000.00 | 1,000.00"];
  await expectPivot(page, [...drilled, "Total | 80.00 | 1,000.00 | 1,080.00 | 1,080.00"]);
  await page.reload();
  await expect(button(page, "2024 Q3")).toBeVisible();
  await page.getByRole("link", { name: "Open in the editor" }).click();
  await expect(editor(page)).toContainText("LEFT JOIN stores");
});

test("filters keep listed values, NULL among them, and ranges", async ({ page }) => {
  await pickField(page, "Add to rows", "item");
  await pickField(page, "Add a filter", "item");
  await page.getByRole("checkbox", { name: "tea" }).check();
  await page.getByRole("checkbox", { name: "NULL" }).check();
  await expectAccessible(page);
  await button(page, "Apply").click();
  await expectPivot(page, ["tea | 75.50", "NULL | 1,000.00", "Total | 1,075.50"]);

  await pickField(page, "Add a filter", "day");
  await button(page, "Range").click();
  await page.getByLabel("At most").fill("2023-07-14");
  await button(page, "Apply").click();
  await expectPivot(page, ["tea | 15.50", "Total | 15.50"]);
});
