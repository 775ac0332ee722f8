import { expect } from "@playwright/test";

import type { Job } from "../src/api/types";
import { test } from "./support/fixtures";
import { BY_REGION, SHOP } from "./support/shop";
import { button, card, chooseFile, downloadedText, stat } from "./support/steps";

test.beforeEach(async ({ server }) => {
  await server.sql(...SHOP, BY_REGION);
});

test("a view is pinned and dropped", async ({ page, server }) => {
  await server.call("POST", "/admin/reselect", { wait: true });
  await page.goto(server.link("/views"));
  await page.getByRole("link", { name: /^View v1, pick 1/ }).click();
  await button(page, "Pin").click();
  await expect(button(page, "Unpin")).toBeVisible();
  expect(await server.call("GET", "/views/v1")).toMatchObject({ pinned: true });
  await button(page, "Drop").click();
  await button(page, "Drop it").click();
  await expect(page.getByText("There are no views yet")).toBeVisible();
});

test("a workload is imported and exported", async ({ page, server }) => {
  await page.goto(server.link("/workload"));
  const script = "-- frequency: 40\nselect item, count(*) from sales group by item;\nselect * from sales;";
  await chooseFile(page, "Import", "reports.sql", script);
  await button(page, "Replace the workload").click();
  await expect(page.getByRole("dialog")).toContainText("1 query accepted, 1 skipped");
  await button(page, "Done").click();
  await expect(page.getByRole("row", { name: /group by item/ })).toContainText(/Miss\s*40/);
  const exported = await downloadedText(page, "Export");
  expect(exported).toContain("-- frequency: 40");
  expect(exported).not.toContain("region");
});

test("a budget is previewed before it is applied", async ({ page, server }) => {
  await server.call("POST", "/admin/reselect", { wait: true });
  await page.goto(server.link("/tuning"));
  await page.getByRole("slider", { name: "Budget" }).press("Home");
  await expect(page.getByLabel("Budget in MB")).not.toHaveValue("64");
  await page.getByLabel("Budget in MB").fill("0");
  await expect(card(page, "Preview")).toContainText("Drop v1");
  expect(await server.call("GET", "/views")).toMatchObject({ views: [{ id: "v1" }] });
  await button(page, "Re-select views").click();
  await expect(card(page, "What if")).toContainText("1 view dropped");
  expect(await server.call("GET", "/views")).toMatchObject({ views: [], budget_bytes: 0 });
});

test("a re-selection shows its progress and can be cancelled", async ({ page, server }) => {
  await page.goto(server.link("/tuning"));
  await expect(stat(page, "Added")).toHaveText("1");
  // A real job on five rows would end before anyone could cancel it.
  const job: Job = { id: 900, kind: "reselect", state: "running", progress: 0.4, stage: "building v1" };
  await page.route(/\/admin\/(reselect|jobs\/900)$/, (route) => {
    if (route.request().method() === "DELETE") job.state = "cancelled";
    return route.fulfill({ json: job });
  });
  await button(page, "Re-select views").click();
  await expect(page.getByRole("progressbar", { name: "Re-selecting" })).toHaveAttribute("value", "0.4");
  await button(page, "Cancel").click();
  await expect(page.getByText("Cancelled. The views are as they were.")).toBeVisible();
});

test.describe("with automatic tuning", () => {
  test.use({ flags: { serve: [] } });

  test("tuning is paused and resumed", async ({ page, server }) => {
    await page.goto(server.link("/tuning"));
    await button(page, "Pause tuning").click();
    await expect(stat(page, "Automatic tuning")).toHaveText("Paused");
    await button(page, "Resume tuning").click();
    await expect(stat(page, "Automatic tuning")).toHaveText("On");
  });
});
