import { expect, type Locator, type Page } from "@playwright/test";

import type { Statement } from "../src/api/types";
import { test } from "./support/fixtures";
import { READ_TOKEN, type Server, WRITE_TOKEN } from "./support/server";
import { button, card, expectAccessible, expectNoSidewaysScroll, signIn } from "./support/steps";

const ENDLESS =
  "select sum(a.value + b.value) from generate_series(1, 10000000) a(value), generate_series(1, 10000000) b(value)";
const LIST = "**/api/v1/admin/statements";

/** Resolves to the failure that ends it. */
function startEndless(server: Server): Promise<string> {
  return server.sql(ENDLESS).then(() => "it finished", String);
}

async function listed(server: Server): Promise<Statement[]> {
  return (await server.call<{ statements: Statement[] }>("GET", "/admin/statements")).statements;
}

async function cancelElsewhere(server: Server): Promise<void> {
  await expect.poll(() => listed(server)).toHaveLength(1);
  for (const { id } of await listed(server)) await server.call("DELETE", `/admin/statements/${id}`);
}

function rows(page: Page): Locator {
  return card(page, "Running now").locator("tbody tr");
}

function madeUp(id: number, state: Statement["state"], sql = `select ${id}`): Statement {
  return { id, sql, state, protocol: "postgres", elapsed_ms: 1500, memory_bytes: 2_000_000 };
}

test("a running statement is listed, and can be cancelled", async ({ page, server }) => {
  await page.goto(server.link("/"));
  await expect(card(page, "Running now")).toContainText("No statement is running.");
  const failure = startEndless(server);
  await expect(rows(page).getByRole("cell")).toHaveText([ENDLESS, "HTTP", "Running", /\d m?s$/, /B$/, "Cancel"]);

  await button(rows(page), "Cancel").click();
  await button(page, "Let it run").click();
  expect(await listed(server)).toHaveLength(1);

  await button(rows(page), "Cancel").click();
  await expect(page.getByRole("dialog")).toContainText(ENDLESS);
  await button(page, "Cancel it").click();
  expect(await failure).toMatch(/"code":\s*"cancelled"/);
  await expect(rows(page)).toHaveCount(0);
  await expect(page.getByRole("dialog")).toHaveCount(0);
});

test("cancelling a statement that has ended is no error", async ({ page, server, expectedStatuses }) => {
  expectedStatuses.add(404);
  void startEndless(server);
  await page.goto(server.link("/"));
  await button(rows(page), "Cancel").click();
  await cancelElsewhere(server);
  await expect(rows(page)).toHaveCount(0);
  await button(page, "Cancel it").click();
  await expect(page.getByRole("dialog").getByRole("status")).toHaveText("It had already ended.");
  await expect(page.getByRole("alert")).toHaveCount(0);
  await expect(button(page, "Done")).toBeFocused();
});

// A commit is too brief to catch, so these replies are made up.
test("it says when a cancel came too late", async ({ page, server }) => {
  const statements = [madeUp(1, "committing"), madeUp(2, "running", "delete from sales")];
  await page.route(LIST, (route) => route.fulfill({ json: { statements } }));
  await page.route(`${LIST}/2`, (route) => route.fulfill({ json: { cancelled: false } }));
  await page.goto(server.link("/"));
  await expect(button(rows(page).first(), "Cancel")).toBeDisabled();
  await button(rows(page).last(), "Cancel").click();
  await button(page, "Cancel it").click();
  await expect(page.getByRole("dialog").getByRole("status")).toContainText("Too late to cancel.");
  await expectAccessible(page);
});

test("a long queue is counted, and hides nothing that runs", async ({ page, server }) => {
  const long = `select '<b>bold</b>',\n${"x".repeat(3900)}`;
  const queue = Array.from({ length: 1200 }, (_, id) => madeUp(id, "queued"));
  let statements = [...queue, madeUp(1200, "running"), madeUp(1201, "running", long)];
  await page.route(LIST, (route) => route.fulfill({ json: { statements } }));
  await page.goto(server.link("/"));
  await expect(rows(page)).toHaveCount(10);
  await expect(card(page, "Running now")).toContainText("1,192 more are queued.");
  await expect(rows(page).nth(1)).toContainText("<b>bold</b>");
  await button(rows(page).nth(1), "Expand the SQL").click();
  await expectAccessible(page);
  await expectNoSidewaysScroll(page);

  // A row stays open when the one above it ends.
  statements = statements.filter(({ id }) => id !== 1200);
  await expect(button(rows(page).first(), "Shorten the SQL")).toBeFocused();
});

test("the Query page stops its own query, and takes a cancel calmly", async ({ page, server, expectedStatuses }) => {
  await page.goto(server.link(`/query?sql=${encodeURIComponent(ENDLESS)}`));
  await button(page, "Run").click();
  await expect.poll(() => listed(server)).toHaveLength(1);
  await button(page, "Cancel").click();
  await expect(page.getByRole("status")).toHaveText("Cancelled.");
  await expect.poll(() => listed(server)).toHaveLength(0);

  expectedStatuses.add(422);
  await button(page, "Run").click();
  await cancelElsewhere(server);
  await expect(page.getByRole("status")).toContainText("The statement was cancelled.");
  await expect(page.getByRole("alert")).toHaveCount(0);
});

test.describe("with tokens", () => {
  test.use({ flags: { serve: ["--token", WRITE_TOKEN, "--read-token", READ_TOKEN] } });

  test("a reader sees what runs, and has no Cancel button", async ({ page, server, expectedStatuses }) => {
    expectedStatuses.add(401);
    void startEndless(server);
    await page.goto(server.link("/"));
    await signIn(page, READ_TOKEN);
    await expect(rows(page)).toContainText([ENDLESS]);
    await expect(button(page, "Cancel")).toHaveCount(0);
  });
});
