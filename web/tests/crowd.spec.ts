import { expect } from "@playwright/test";

import { FRAGMENTS, mockCrowd, READ, VIEWS } from "./support/crowd";
import { test } from "./support/fixtures";
import { expectNoSidewaysScroll, runSql } from "./support/steps";

test.beforeEach(({ page }) => mockCrowd(page));

test("the lattice gives each of 200 views a place of its own", async ({ page, demo }) => {
  await page.goto(demo.link("/views"));
  const nodes = page.locator(".lattice-node.chosen");
  await expect(nodes).toHaveCount(VIEWS);
  const boxes = await nodes.evaluateAll((all) => all.map((node) => node.getBoundingClientRect().toJSON() as DOMRect));
  const overlap = (a: DOMRect, b: DOMRect): boolean =>
    a !== b && a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
  expect(boxes.filter((a) => boxes.some((b) => overlap(a, b)))).toEqual([]);
  await expectNoSidewaysScroll(page);
});

test("a few read fragments stand out among 5,000", async ({ page, demo }) => {
  await page.goto(demo.link("/query"));
  await runSql(page, "select count(*) from lineorder");
  await expect(page.locator(".tile")).toHaveCount(FRAGMENTS);
  await expect(page.locator(".tile.ringed")).toHaveCount(READ.length);
  await page.locator(".fragment-map").press("Enter");
  await expect(page.locator("figcaption")).toContainText(/Fragment 17 .* read .* month = 17/);
});
