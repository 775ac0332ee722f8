import { expect } from "@playwright/test";

import { BOARD, revenue } from "./support/board";
import { test } from "./support/fixtures";
import { READ_TOKEN, WRITE_TOKEN } from "./support/server";
import { BY_REGION, SHOP } from "./support/shop";
import { button, card, expectAccessible, openTab, resultCells, runSql, signIn } from "./support/steps";

/** For each page, a card that everyone sees and the buttons that write. */
const WRITING = [
  { path: "/data", shown: "sales", buttons: ["Choose files", "Drop"] },
  { path: "/views/v1", shown: "Definition", buttons: ["Unpin", "Drop"] },
  { path: "/workload", shown: "1 shape, 0 misses", buttons: ["Import"] },
  { path: "/tuning", shown: "History", buttons: ["Pause tuning", "Re-select views"] },
];

test.use({ flags: { serve: ["--token", WRITE_TOKEN, "--read-token", READ_TOKEN] } });

test.beforeEach(async ({ server, expectedStatuses }) => {
  expectedStatuses.add(401);
  await server.sql(...SHOP, BY_REGION);
  await server.call("POST", "/admin/views", { sql: BY_REGION, wait: true });
});

test("it asks for the token, and keeps it until the user signs out", async ({ page, server }) => {
  await page.goto(server.link("/data"));
  await signIn(page, "wrong");
  await expect(page.getByRole("alert")).toContainText("token");
  await expectAccessible(page);
  await signIn(page, WRITE_TOKEN);
  await expect(card(page, "sales")).toBeVisible();
  await page.reload();
  for (const { path, buttons } of WRITING) {
    await page.goto(server.link(path));
    for (const name of buttons) await expect(button(page, name)).toBeVisible();
  }
  await button(page, "Sign out").click();
  await expect(page.getByLabel("Token")).toBeVisible();
});

test("a reader can query, and is offered nothing that writes", async ({ page, server, expectedStatuses }) => {
  await page.goto(server.link("/query"));
  await signIn(page, READ_TOKEN);
  await expect(page.getByRole("banner")).toContainText("Read only");
  for (const { path, shown, buttons } of WRITING) {
    await page.goto(server.link(path));
    await expect(card(page, shown)).toBeVisible();
    await expect(page.locator(".loading")).toHaveCount(0);
    for (const name of buttons) await expect(button(page, name)).toHaveCount(0);
  }

  await page.goto(server.link("/query"));
  await runSql(page, "select count(distinct item) from sales");
  await expect(resultCells(page)).toHaveText(["2"]);
  await expect(button(page, "Pin a view for this query")).toHaveCount(0);
  expectedStatuses.add(403);
  await runSql(page, "delete from sales");
  await expect(page.getByRole("alert")).toContainText("read");
});

test("signing in and out holds for every tab", async ({ page, server, context }) => {
  const other = await context.newPage();
  await other.goto(server.link("/data"));
  await expect(other.getByLabel("Token")).toBeVisible();
  await page.goto(server.link("/data"));
  await signIn(page, WRITE_TOKEN);
  await expect(card(other, "sales")).toBeVisible();
  await button(other, "Sign out").click();
  await expect(button(page, "Sign in")).toBeVisible();
});

// The fixture fails it on any 403.
test("a named reader is offered only the pages that it may read, and cannot change a board", async ({
  page,
  server,
}) => {
  const { token } = await server.call<{ token: string }>("POST", "/admin/tokens", { name: "rae", role: "reader" });
  await server.call("PUT", "/boards/shop", BOARD);
  await page.goto(server.link("/tokens"));
  await signIn(page, token);
  await expect(page.getByText("Your token does not open this page")).toBeVisible();
  const tabs = page.getByRole("navigation").getByRole("link");
  await expect(tabs).toHaveText(["Overview", "Boards", "Query", "Explore", "Views", "Data"]);
  const changing = page.getByRole("button", { name: /^(Edit|Share|Make a board|Delete shop)$/ });
  await openTab(page, "Boards");
  await expect(page.getByRole("link", { name: "Shop" })).toBeVisible();
  await expect(changing).toHaveCount(0);
  await page.getByRole("link", { name: "Shop" }).click();
  await expect(revenue(page)).toHaveText("$1,095.50");
  await expect(changing).toHaveCount(0);
});
