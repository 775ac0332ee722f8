import { expect } from "@playwright/test";

import { test } from "./support/fixtures";
import { BY_REGION, SHOP } from "./support/shop";
import { button, card, openTab, pickField } from "./support/steps";

interface Boards {
  boards: { name: string; tiles: number }[];
}

test("two pivots of one table go on one board, with the same answers", async ({ page, server }) => {
  await server.sql(...SHOP, BY_REGION);
  await page.goto(server.link("/explore"));
  await pickField(page, "Add to rows", "region");
  await pickField(page, "Add a filter", "day");
  await button(page, "Range").click();
  await page.getByLabel("At most").fill("2024-02-01");
  await button(page, "Apply").click();
  await button(page, "Add to a board").click();
  await page.getByLabel("Title of the board").fill("Shop");
  await button(page, "Add the tile").click();
  await expect(page).toHaveURL(/#\/boards\//);

  await openTab(page, "Explore");
  await button(page, "Remove region").click();
  await pickField(page, "Add to rows", "day (year)");
  await button(page, "Add to a board").click();
  await page.getByLabel("Board", { exact: true }).selectOption({ label: "Shop" });
  await button(page, "Add the tile").click();
  await expect(page).toHaveURL(/#\/boards\//);

  const { boards } = await server.call<Boards>("GET", "/boards");
  const route = `/boards/${boards[0]?.name ?? ""}`;
  const { filters } = await server.call<{ filters: object[] }>("GET", route);
  const { tiles } = await server.call<{ tiles: { rows: unknown[][] }[] }>("POST", `${route}/data`, { filters });
  // The sale on the range's last day counts.
  expect(tiles.map(({ rows }) => rows.join(" "))).toEqual(["East,2 West,1", "2023,2 2024,1"]);
});

for (const [path, title] of Object.entries({ "/": "Get started", "/data": "sales" })) {
  test(`${path} makes a board for a table`, async ({ page, server }) => {
    await server.sql(...SHOP);
    await page.goto(server.link(path));
    await button(card(page, title), "Make a board").click();
    await expect(page).toHaveURL(/#\/boards\/sales/);
    expect((await server.call<Boards>("GET", "/boards")).boards[0]?.tiles).toBeGreaterThan(1);
  });
}
