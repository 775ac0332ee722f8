import { expect } from "@playwright/test";

import { test } from "./support/fixtures";
import { BY_REGION, SHOP } from "./support/shop";
import { button, card, chooseFile } from "./support/steps";

test("a dropped file shows its warnings, and is loaded with the user's types", async ({ page, server }) => {
  await page.goto(server.link("/data"));
  await expect(page.getByText("Drop files here")).toBeVisible();
  const dataTransfer = await page.evaluateHandle(() => {
    const dragged = new DataTransfer();
    dragged.items.add(new File(["code,size,size\n7,1,2\n8,3,4\n"], "my parts.csv"));
    return dragged;
  });
  await page.getByRole("main").dispatchEvent("drop", { dataTransfer });
  await expect(card(page, "my parts.csv").locator(".notice.warning")).toContainText("size");
  await page.getByLabel("code", { exact: true }).selectOption("VARCHAR");
  await button(page, "Load 2 rows").click();
  await expect(card(page, "my_parts").getByRole("row", { name: "code VARCHAR" })).toBeVisible();
});

test("a file that cannot be read says why, and an option settles it", async ({ page, server, expectedStatuses }) => {
  expectedStatuses.add(400);
  await page.goto(server.link("/data"));
  await chooseFile(page, "Choose files", "days.csv", "day,n\n01/02/2024,1\n03/04/2024,2\n");
  await expect(page.getByRole("alert")).toContainText("date_order");
  await expect(button(page, "Load")).toBeDisabled();
  await page.getByLabel("Dates (date_order)").selectOption("dmy");
  await button(page, "Load 2 rows").click();
  await expect(card(page, "days").getByRole("row", { name: "day DATE" })).toBeVisible();
});

test("the diagram shows learnt relationships, and a table can be dropped", async ({ page, server }) => {
  await server.sql(...SHOP, BY_REGION);
  await page.goto(server.link("/data"));
  await expect(page.locator("path.relationship")).toHaveCount(1);
  await card(page, "sales").getByRole("link", { name: "stores" }).click();
  await button(card(page, "stores"), "Drop").click();
  await button(page, "Drop it").click();
  await expect(page.locator("path.relationship")).toHaveCount(0);
  expect(await server.call("GET", "/tables")).toMatchObject({ tables: [{ name: "sales" }] });
});
