import { expect, type Page } from "@playwright/test";

import { revenue, saveShop } from "./support/board";
import { test } from "./support/fixtures";
import { WRITE_TOKEN } from "./support/server";
import { button, card, expectAccessible, openTab, signIn } from "./support/steps";

test.use({ flags: { serve: ["--auto-tune", "off", "--token", WRITE_TOKEN] } });

test.beforeEach(async ({ page, server, expectedStatuses }) => {
  expectedStatuses.add(401);
  await saveShop(server);
  await page.goto(server.link("/boards/shop"));
  await signIn(page, WRITE_TOKEN);
});

async function share(page: Page): Promise<string> {
  await button(page, "Share").click();
  await button(page, "Make a link").click();
  return page.getByRole("textbox", { name: "Link", exact: true }).inputValue();
}

test("a link shows its board alone, with the sender's filters, until it is revoked", async ({ page, browser }) => {
  await button(card(page, "Regions"), "East").click();
  const link = await share(page);
  await expectAccessible(page);

  const guest = await browser.newPage();
  const routes = new Set<string>();
  guest.on("request", (request) => routes.add(/\/api\/v1(.*)/.exec(request.url())?.[1] ?? ""));
  await guest.goto(link);
  await expect(revenue(guest)).toHaveText("$90.00");
  await expect(guest.getByRole("link")).toHaveCount(0);
  await expect(guest.getByRole("button", { name: /^(Edit|Share|Sign out)$/ })).toHaveCount(0);
  await button(guest, "More for Regions").click();
  await expect(guest.getByRole("menuitem")).toHaveText(["What drives Revenue?", "Export CSV"]);
  await button(guest, "Add a filter").click();
  await expect(button(guest.getByRole("dialog"), "amount")).toHaveCount(0);
  await button(guest.getByRole("dialog"), "city").click();
  await guest.getByRole("checkbox", { name: "Boston" }).check();
  await button(guest, "Apply").click();
  await guest.reload();
  await expect(revenue(guest)).toHaveText("$30.00");
  await expectAccessible(guest);
  expect([...routes].sort()).toEqual(["", "/access", "/boards/shop", "/boards/shop/data", "/boards/shop/values"]);
  expect(await guest.evaluate(() => localStorage.length + sessionStorage.length)).toBe(0);

  await button(page, "Revoke shop-link").click();
  await button(page, "Revoke it for good").click();
  await expect(page.getByText("There are no links yet")).toBeVisible();
  await button(card(guest, "Items"), "tea").click();
  await expect(guest.getByRole("heading", { level: 1 })).toHaveText("This link does not work");
  await guest.close();
});

test("opening a link leaves a signed-in user's own token alone", async ({ page, server }) => {
  await page.goto(await share(page));
  await expect(page.getByRole("navigation")).toHaveCount(0);
  await expect(revenue(page)).toHaveText("$1,095.50");
  await page.goto(server.link("/tokens"));
  await expect(page.getByRole("list", { name: "Tokens" })).toContainText("board shop");
});

test("an admin makes a token, sees it once and revokes it, which signs its user out", async ({
  page,
  server,
  browser,
  expectedStatuses,
}) => {
  await openTab(page, "Tokens");
  await page.getByLabel("Name").fill("ana");
  await page.getByLabel("Role").selectOption("writer");
  await page.getByLabel("Expires").selectOption("In 7 days");
  await button(page, "Make a token").click();
  const secret = await page.getByLabel("Secret").inputValue();
  await expect(page.getByRole("list", { name: "Tokens" })).toContainText(/ana writer.*, expires /);
  await expectAccessible(page);
  expectedStatuses.add(409);
  await page.getByLabel("Name").fill("ana");
  await button(page, "Make a token").click();
  await expect(page.getByRole("alert")).toContainText("ana");
  await expect(page.getByLabel("Secret")).toHaveCount(0);

  const ana = await browser.newPage();
  await ana.goto(server.link("/boards/shop"));
  await signIn(ana, secret);
  await expect(button(ana, "Edit")).toBeVisible();
  await expect(button(ana, "Share")).toHaveCount(0);

  await button(page, "Revoke ana").click();
  await button(page, "Revoke it for good").click();
  await expect(page.getByText("There are no tokens yet")).toBeVisible();
  await button(card(ana, "Items"), "tea").click();
  await expect(button(ana, "Sign in")).toBeVisible();
  await ana.close();
});
