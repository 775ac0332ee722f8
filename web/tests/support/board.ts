/** A board with each kind of tile, on the shop. */

import { expect, type Locator, type Page } from "@playwright/test";

import type { Server } from "./server";
import { SHOP } from "./shop";
import { button, card } from "./steps";

export const BOARD = {
  title: "Shop",
  source: "select day, item, amount, city, region from sales left join stores on store_id = id",
  time: "day",
  time_zone: "Europe/Oslo",
  measures: { revenue: { sql: "sum(amount)", label: "Revenue", format: "currency:USD" }, sales: "count(*)" },
  tiles: [
    { kind: "number", title: "Totals", measures: ["revenue", "sales"] },
    { kind: "series", title: "Trend", by: ["day"], grain: "month", measures: ["revenue"] },
    { kind: "bars", title: "Regions", by: ["region"], measures: ["revenue"] },
    { kind: "pivot", title: "Cities", by: ["city", "item"], measures: ["sales"] },
    { kind: "bars", title: "Items", by: ["item"], measures: ["revenue"] },
    { kind: "heatmap", title: "Heat", by: ["region", "item"], measures: ["revenue"] },
    { kind: "rows", title: "Latest", by: ["day", "city"], sort: { by: "day", descending: true }, limit: 2 },
  ],
};

export async function saveShop(server: Server, changes: object = {}): Promise<void> {
  await server.sql(...SHOP);
  await server.call("PUT", "/boards/shop", { ...BOARD, ...changes });
}

export function revenue(page: Page): Locator {
  return card(page, "Totals").locator(".value").first();
}

export function filterBar(page: Page): Locator {
  return page.getByRole("group", { name: "Filters", exact: true });
}

/** A tile's table without its header, with a string for each row. */
export async function expectRows(tile: Locator, rows: string[]): Promise<void> {
  const shown = (): Promise<string[]> =>
    tile
      .locator("tbody tr, tfoot tr")
      .evaluateAll((lines) =>
        lines.map(({ children }) => Array.from(children, (cell) => cell.textContent).join(" | ")),
      );
  await expect.poll(shown).toEqual(rows);
}

export async function pickFromMenu(page: Page, tile: string, item: string): Promise<void> {
  await button(page, `More for ${tile}`).click();
  await page.getByRole("menuitem", { name: item }).click();
}

export async function drag(page: Page, from: { x: number; y: number }, to: { x: number; y: number }): Promise<void> {
  await page.mouse.move(from.x, from.y);
  await page.mouse.down();
  await page.mouse.move(to.x, to.y, { steps: 4 });
  await page.mouse.up();
}

/** The point at a share of an element's width, halfway down. */
export async function pointIn(element: Locator, share = 0.5): Promise<{ x: number; y: number }> {
  const box = await element.boundingBox();
  if (!box) throw new Error("the element is not shown");
  return { x: box.x + share * box.width, y: box.y + box.height / 2 };
}
