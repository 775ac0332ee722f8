import { expect } from "@playwright/test";

import { test } from "./support/fixtures";
import {
  button,
  card,
  chooseFile,
  expectAccessible,
  expectPivot,
  openTab,
  pickField,
  resultCells,
  runSql,
  stat,
} from "./support/steps";

/** 4 regions of 2 cities, with 200 items in each city. Each sale is of 1.25. */
function salesCsv(): string {
  const lines = ["East", "North", "South", "West"].flatMap((region) =>
    Array.from({ length: 4000 }, (_, row) => `${region},${region} ${row < 1000 ? "Bay" : "Hill"},${row % 200},1.25`),
  );
  return ["region,city,item,amount", ...lines].join("\n");
}

function salesIn(region: string): string {
  return `select city, sum(amount) from sales where region = '${region}' and item < 200 group by city order by city`;
}

test("a new user loads a file, tunes, gets a routed answer and drills down", async ({ page, server }) => {
  await test.step("upload", async () => {
    await page.goto(server.link("/"));
    await page.getByRole("link", { name: "Load your first file" }).click();
    await chooseFile(page, "Choose files", "sales.csv", salesCsv());
    await expect(page.getByLabel("amount", { exact: true })).toHaveValue(/^DECIMAL/);
    expect(await server.call("GET", "/tables")).toMatchObject({ tables: [] });
    await expectAccessible(page);
    await button(page, "Load 16,000 rows").click();
    await expect(page.getByText("Loaded 16,000 rows into sales")).toBeVisible();
  });

  await test.step("query", async () => {
    await openTab(page, "Overview");
    await page.getByRole("link", { name: "Open a first query" }).click();
    await button(page, "Run").click();
    await expect(resultCells(page)).toHaveCount(4 * 3);
    await runSql(page, salesIn("East"));
    await expect(resultCells(page)).toHaveText(["East Bay", "1250.00", "East Hill", "3750.00"]);
    await expect(stat(page, "Served by")).toHaveText("Base tables");
    await openTab(page, "Overview");
    await expect(card(page, "Costliest misses")).toContainText("region = 'East'");
  });

  await test.step("re-selection", async () => {
    await openTab(page, "Tuning");
    await expect(card(page, "Preview").getByRole("cell", { name: "Add" }).first()).toBeVisible();
    await button(page, "Re-select views").click();
    await expect(card(page, "What if")).toContainText(/Re-selected: \d views? added/);
    await expect(card(page, "History").getByRole("listitem")).toHaveCount(1);
  });

  await test.step("a routed query", async () => {
    await openTab(page, "Query");
    await runSql(page, salesIn("West"));
    await expect(resultCells(page)).toHaveText(["West Bay", "1250.00", "West Hill", "3750.00"]);
    await expect(stat(page, "Served by")).toHaveText(/^View v\d+$/);
    await expect(stat(page, "Rows read")).toHaveText("400 of 16,000");
    const [read = 0, total = 0] = (await stat(page, "Fragments read").innerText()).split(" of ").map(Number);
    expect(read).toBeLessThan(total);
    await expect(page.locator(".tile.heat-4")).toHaveCount(read);
    await expect(page.locator(".tile.heat-0")).toHaveCount(total - read);
    await button(page, "Compare with base tables").click();
    await expect(card(page, "Route")).toContainText("The same answer");
  });

  await test.step("a pivot drill-down", async () => {
    await openTab(page, "Explore");
    await pickField(page, "Add to rows", "region");
    const regions = ["East | 4,000", "North | 4,000", "South | 4,000", "West | 4,000", "Total | 16,000"];
    await expectPivot(page, regions);
    await pickField(page, "North", "city");
    await expectPivot(page, ["North | 4,000", "North Bay | 1,000", "North Hill | 3,000", "Total | 4,000"]);
    await button(page, "Roll up rows").click();
    await expectPivot(page, regions);
  });
});
