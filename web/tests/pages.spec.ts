import { expect, type Page } from "@playwright/test";

import { test } from "./support/fixtures";
import { button, card, editor, expectAccessible, expectNoSidewaysScroll, pickField, stat } from "./support/steps";

/** Each page, and how to bring out all that it shows on the demo. */
const PAGES: Record<string, (page: Page) => Promise<void>> = {
  "/": (page) => expect(stat(page, "Rows skipped")).toHaveText(/\d%$/),
  "/query": async (page) => {
    await card(page, "Try a query").getByRole("button").first().click();
    await button(page, "Compare with base tables").click();
    await expect(card(page, "Route")).toContainText("The same answer");
  },
  "/explore": async (page) => {
    await pickField(page, "Add to rows", "c_region");
    await pickField(page, "Add to columns", "d_year");
    await expect(button(page, "1995")).toBeVisible();
  },
  "/views": (page) => page.getByLabel("Show runners-up").check(),
  "/views/v1": (page) => expect(card(page, "Why it exists")).toContainText("It was pick"),
  "/workload": (page) => expect(page.getByRole("link", { name: /^Hit on/ }).first()).toBeVisible(),
  "/tuning": async (page) => {
    await expect(stat(page, "Kept")).toBeVisible({ timeout: 100_000 });
    await card(page, "History").getByRole("button").first().click();
  },
  "/data": (page) => expect(page.locator("path.relationship")).toHaveCount(4),
};

for (const [path, bringOut] of Object.entries(PAGES)) {
  test(`${path} is accessible in both themes, and fits 1024 pixels`, async ({ page, demo }) => {
    await page.goto(demo.link(path));
    await bringOut(page);
    await expectAccessible(page);
    await expectNoSidewaysScroll(page);
  });
}

test("each page of an empty warehouse says what to do", async ({ page, server }) => {
  const advice = {
    "/": "Load your first file",
    "/query": "There are no tables yet",
    "/views": "There are no views yet",
    "/explore": "There are no tables yet",
    "/mining": "There are no tables yet",
    "/workload": "The workload is empty",
    "/tuning": "There is no workload to tune for",
    "/data": "Drop files here",
    "/nowhere": "There is no page at this link",
  };
  for (const [path, text] of Object.entries(advice)) {
    await page.goto(server.link(path));
    await expect(page.getByText(text)).toBeVisible();
  }
});

test("a page shows that it loads, that it failed, and recovers", async ({ page, demo, expectedStatuses }) => {
  expectedStatuses.add(500);
  const list = /\/api\/v1\/views\?/;
  await page.route(
    list,
    async (route) => {
      await expect(page.getByText("Loading…")).toBeVisible();
      await route.fulfill({ status: 500, json: { error: { code: "storage", message: "the disk failed" } } });
    },
    { times: 1 },
  );
  await page.goto(demo.link("/views"));
  await expect(page.getByRole("alert")).toContainText("The disk failed.");
  await button(page, "Try again").click();
  await expect(card(page, "Cube lattice")).toBeVisible();
});

test("the chosen theme outlasts a reload", async ({ page, demo }) => {
  await page.goto(demo.link("/"));
  await button(page, "Use the dark theme").click();
  await page.reload();
  await expect(page.locator("html")).toHaveAttribute("data-theme", "dark");
});

test("the keyboard alone builds a pivot, leaves the editor and walks the fragments", async ({ page, demo }) => {
  await page.goto(demo.link("/explore"));
  await button(page, "Add to rows").press("Enter");
  await page.keyboard.type("c_region");
  await page.keyboard.press("Enter");
  await expect(button(page, "ASIA")).toBeVisible();
  await expect(button(page, "Add to rows")).toBeFocused();

  await page.goto(demo.link("/query"));
  await editor(page).press("Tab");
  await expect(button(page, "Run")).toBeFocused();

  await page.goto(demo.link("/views/v1"));
  await page.getByRole("group", { name: /^Fragments of v1/ }).press("ArrowRight");
  await expect(page.locator("figcaption")).toContainText("Fragment 0");
});
