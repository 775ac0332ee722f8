import { expect, type Page } from "@playwright/test";

import { test } from "./support/fixtures";
import { type Server, WRITE_TOKEN } from "./support/server";
import { BY_REGION, SHOP } from "./support/shop";
import { button, card, expectPivot, runSql, signIn, stat } from "./support/steps";

test.use({ flags: { serve: ["--token", WRITE_TOKEN] } });

test.beforeEach(async ({ server, expectedStatuses }) => {
  // Only before signing in. A 403 on any page fails the test.
  expectedStatuses.add(401);
  await server.sql(...SHOP, BY_REGION);
  await server.call("POST", "/admin/views", { sql: BY_REGION, wait: true });
});

async function signInAs(page: Page, server: Server, role: string): Promise<void> {
  const { token } = await server.call<{ token: string }>("POST", "/admin/tokens", { name: "ada", role });
  await page.goto(server.link("/data"));
  await signIn(page, token);
  await expect(card(page, "sales")).toBeVisible();
}

async function visit(page: Page, link: string, shown: string, hiddenButtons: string[] = []): Promise<void> {
  await page.goto(link);
  await expect(page.getByRole("main")).toContainText(shown);
  await expect(page.locator(".loading")).toHaveCount(0);
  for (const name of hiddenButtons) await expect(button(page, name)).toHaveCount(0);
}

test("a writer changes data, and is offered nothing that steers the tuner", async ({ page, server }) => {
  await signInAs(page, server, "writer");
  for (const name of ["Choose files", "Drop", "Add a relationship"]) await expect(button(page, name)).toBeVisible();
  await visit(page, server.link("/views/v1"), "It was pinned by hand", ["Unpin", "Drop"]);
  await visit(page, server.link("/workload"), "1 shape", ["Import"]);
  await visit(page, server.link("/tuning"), "Automatic tuning", ["Pause tuning", "Re-select views"]);
  await page.goto(server.link("/query"));
  await runSql(page, "select item, count(*) from sales group by 1");
  await expect(stat(page, "Served by")).toHaveText("Base tables");
  await expect(button(page, "Pin a view for this query")).toHaveCount(0);
});

test("a named reader opens every page without a refusal", async ({ page, server }) => {
  await signInAs(page, server, "reader");
  await visit(page, server.link("/data"), "Commonest", ["Add a relationship", "Make a board"]);
  await visit(page, server.link("/"), "None of your statements is running");
  await expect(card(page, "Get started").or(card(page, "Costliest misses"))).toHaveCount(0);
  await visit(page, server.link("/query"), "Pick it to run it");
  await visit(page, server.link("/explore"), "stores", ["Join a dimension", "Remove sales.store_id → stores.id"]);
  await expectPivot(page, ["Total | 5"]);
  await visit(page, server.link("/views"), "Cube lattice");
  await visit(page, server.link("/views/v1"), "Definition");
  await expect(card(page, "Why it exists")).toHaveCount(0);
  for (const path of ["/tuning", "/workload", "/mining?model=1"]) {
    await visit(page, server.link(path), "Your token does not open this page");
  }
});
