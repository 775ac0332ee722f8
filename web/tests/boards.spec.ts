import { readFile } from "node:fs/promises";

import { expect, type Page } from "@playwright/test";

import { BOARD, drag, expectRows, filterBar, pickFromMenu, pointIn, revenue, saveShop } from "./support/board";
import { test } from "./support/fixtures";
import { button, card, expectAccessible, expectNoSidewaysScroll, openTab, stat } from "./support/steps";

const ALL = "$1,095.50";
const DATA = "**/boards/shop/data";

async function addFilter(page: Page, column: string): Promise<void> {
  await button(page, "Add a filter").click();
  await button(page.getByRole("dialog"), column).click();
}

test.describe("on the shop", () => {
  test.beforeEach(async ({ page, server }) => {
    await saveShop(server);
    await page.goto(server.link("/boards/shop"));
    await expect(revenue(page)).toHaveText(ALL);
  });

  test("each kind of tile draws, in both themes and on a phone", async ({ page }) => {
    await expect(filterBar(page)).toContainText("Europe/Oslo");
    await expect(card(page, "Trend").locator("canvas")).toBeVisible();
    await expectRows(card(page, "Regions"), ["West | $1,005.50", "East | $90.00"]);
    await expectRows(card(page, "Cities"), [
      "Albany |  | 1 |  | 1",
      "Boston | 1 | 1 |  | 2",
      "Reno |  | 1 | 1 | 2",
      "Total | 1 | 3 | 1 | 5",
    ]);
    await expect(button(page, "region East, item tea: $70.00")).toBeVisible();
    await expectRows(card(page, "Latest"), ["2024-07-15 | Reno", "2024-03-09 | Albany"]);
    await expectAccessible(page);
    await expectNoSidewaysScroll(page);

    await page.setViewportSize({ width: 390, height: 844 });
    await expectAccessible(page);
    await expectNoSidewaysScroll(page);
    await button(page, "Pages").click();
    await openTab(page, "Boards");
    await expect(page.getByRole("list", { name: "Boards" })).toContainText("7 tiles");
    await expectNoSidewaysScroll(page);
  });

  test("a click filters the other tiles, the link holds it, and Back undoes it", async ({ page }) => {
    const east = button(card(page, "Regions"), "East");
    await east.click();
    await expect(revenue(page)).toHaveText("$90.00");
    await expectRows(card(page, "Regions"), ["West | $1,005.50", "East | $90.00"]);
    await button(page, "region West, item NULL: $1,000.00").click();
    await expect(revenue(page)).toHaveText("$1,000.00");
    await page.reload();
    await expect(revenue(page)).toHaveText("$1,000.00");
    await expectAccessible(page);

    await page.goBack();
    await expect(revenue(page)).toHaveText("$90.00");
    await expect(east).toHaveAttribute("aria-pressed", "true");
    await button(page, "Remove the filter on region").click();
    await expect(revenue(page)).toHaveText(ALL);
    await expect(page).toHaveURL(/#\/boards\/shop$/);
  });

  test("a drag picks a time range, and numbers compare it with the one before", async ({ page }) => {
    const chart = card(page, "Trend").locator("canvas");
    await drag(page, await pointIn(chart, 0.7), await pointIn(chart, 0.99));
    await expect(filterBar(page)).toContainText(/Feb 1\s–\sJul 31, 2024/);
    await expect(revenue(page)).toHaveText("$1,080.00");

    await filterBar(page).getByRole("button", { name: /^day:/ }).click();
    await page.getByLabel("First day").fill("2024-01-01");
    await page.getByLabel("Last day").fill("2024-12-31");
    await button(page, "Apply").click();
    await expect(card(page, "Totals")).toContainText("+50% from 2");
    await expect(filterBar(page)).toContainText(/Compared with Jan 1\s–\sDec 31, 2023/);
  });

  test("filters exclude, search and count back from the latest day", async ({ page }) => {
    await addFilter(page, "city");
    await page.getByLabel("Find a value").fill("REN");
    await expect(page.getByRole("checkbox")).toHaveCount(1);
    await page.getByRole("checkbox", { name: "Reno" }).check();
    await button(page, "Exclude").click();
    await expectAccessible(page);
    await button(page, "Apply").click();
    await expect(revenue(page)).toHaveText("$90.00");

    await addFilter(page, "item");
    await button(page, "Contains").click();
    await page.getByLabel("Text, in any letter case").fill("EA");
    await page.keyboard.press("Enter");
    await expect(revenue(page)).toHaveText("$70.00");

    await button(page, "Reset").click();
    await button(page, "All time").click();
    await button(page, "30 days").click();
    await expect(filterBar(page)).toContainText(/last 30 days \(Jun 16\s–\sJul 15, 2024\)/);
    await expect(revenue(page)).toHaveText("$1,000.00");
  });

  test("the keyboard alone picks bars, cells and a time range", async ({ page }) => {
    await button(card(page, "Regions"), "West").press("ArrowDown");
    await page.keyboard.press("Enter");
    await expect(revenue(page)).toHaveText("$90.00");

    await page.getByRole("group", { name: /^Trend\./ }).press("End");
    await expect(card(page, "Trend")).toContainText("Mar 2024: $60.00");
    await page.keyboard.press("Shift+ArrowLeft");
    await page.keyboard.press("Enter");
    await expect(revenue(page)).toHaveText("$80.00");

    await button(page, "More for Heat").press("Tab");
    await page.keyboard.press("ArrowRight");
    await page.keyboard.press("Space");
    await expect(revenue(page)).toHaveText("$60.00");
  });

  test("a pivot sorts and keeps its top rows, and exports without totals", async ({ page, server }) => {
    const tiles = [{ kind: "pivot", title: "Cities", by: ["city"], measures: ["revenue"], limit: 2 }];
    await server.call("PUT", "/boards/shop", { ...BOARD, tiles });
    await server.sql("update stores set city = '=Albany' where id = 2");
    await page.reload();
    await expectRows(card(page, "Cities"), ["Reno | $1,005.50", "=Albany | $60.00", `Total | ${ALL}`]);
    await button(page, "Revenue").click();
    await page.reload();
    await expectRows(card(page, "Cities"), ["Boston | $30.00", "=Albany | $60.00", `Total | ${ALL}`]);

    const download = page.waitForEvent("download");
    await pickFromMenu(page, "Cities", "Export CSV");
    const lines = (await readFile(await (await download).path(), "utf8")).trim().split("\n");
    expect(lines.sort()).toEqual(["'=Albany,60.00", "Boston,30.00", "Reno,1005.50", "city,revenue"]);
  });

  test("a tile shows its SQL and its route", async ({ page }) => {
    await pickFromMenu(page, "Regions", "Show SQL and route");
    await expect(page.getByRole("dialog").locator("code")).toContainText(/sum\(amount\)/i);
    await expect(stat(page, "Served by")).toHaveText("Base tables");
    await expectAccessible(page);
  });

  test("the old picture stays while data loads, and a reply that was overtaken is dropped", async ({ page }) => {
    const held = page.waitForRequest(DATA);
    let release = (): void => undefined;
    const released = new Promise<void>((resolve) => (release = resolve));
    await page.route(DATA, (route) => released.then(() => route.continue()), { times: 1 });
    await button(card(page, "Regions"), "East").click();
    await held;
    await expect(card(page, "Totals")).toHaveAttribute("aria-busy", "true");
    await expect(revenue(page)).toHaveText(ALL);

    const dropped = page.waitForEvent("requestfailed");
    await button(card(page, "Items"), "jam").click();
    await expect(revenue(page)).toHaveText("$20.00");
    release();
    expect((await dropped).postData()).not.toContain("jam");
  });

  test("a chart whose data did not change is not drawn again", async ({ page }) => {
    const drawings = await card(page, "Trend")
      .locator("canvas")
      .evaluateHandle((canvas: HTMLCanvasElement) => {
        const context = canvas.getContext("2d") as CanvasRenderingContext2D;
        const clear = context.clearRect.bind(context);
        const seen = { count: 0 };
        context.clearRect = (...area) => {
          seen.count++;
          clear(...area);
        };
        return seen;
      });
    const drawn = (): Promise<number> =>
      drawings.evaluate(async (seen) => {
        for (let frame = 0; frame < 3; frame++) await new Promise(requestAnimationFrame);
        return seen.count;
      });
    const before = await drawn();
    await addFilter(page, "amount");
    await button(page, "Range").click();
    await page.getByLabel("At least").fill("1");
    await page.keyboard.press("Enter");
    await expect(filterBar(page)).toContainText("at least 1");
    await expect(card(page, "Trend")).toHaveAttribute("aria-busy", "false");
    expect(await drawn()).toBe(before);
    await button(card(page, "Regions"), "East").click();
    await expect.poll(drawn).toBeGreaterThan(before);
  });

  test("it says when views are being built, until they are", async ({ page }) => {
    await page.route(DATA, async (route) => {
      await route.fulfill({ json: { ...((await (await route.fetch()).json()) as object), building: true } });
    });
    await page.reload();
    await expect(filterBar(page)).toContainText("Building views");
    await page.unrouteAll({ behavior: "wait" });
    await expect(filterBar(page)).not.toContainText("Building views");
  });

  test("a damaged link and a filter on no column are explained", async ({ page, server, expectedStatuses }) => {
    await page.goto(server.link('/boards/shop?filters=[{"col'));
    await expect(page.getByText("The filters in this link are damaged")).toBeVisible();
    expectedStatuses.add(400).add(404);
    await page.goto(server.link('/boards/shop?filters=[{"column":"gone","in":[1]}]'));
    await expect(page.getByRole("alert")).toContainText("gone");
    await button(page, "Remove the filter on gone").click();
    await expect(revenue(page)).toHaveText(ALL);
    await page.goto(server.link("/boards/other"));
    await expect(page.getByText("There is no board at this link")).toBeVisible();
  });

  test("the bare address opens the only board, and /#/ the overview", async ({ page, server }) => {
    const bare = server.link("").replace("#", "");
    await page.goto(bare);
    await expect(revenue(page)).toHaveText(ALL);
    await page.goto(server.link("/"));
    await expect(page.getByRole("heading", { level: 1 })).toHaveText("Overview");
    await server.call("PUT", "/boards/second", BOARD);
    await page.goto(bare);
    await expect(page.getByRole("heading", { level: 1 })).toHaveText("Overview");
  });
});

test("a tile whose column has gone says so, and markup in a value stays text", async ({ page, server }) => {
  const markup = "<img src=x onerror=alert(1)>";
  await server.sql("create table t (a varchar, b varchar)", `insert into t values ('${markup}', 'x')`);
  const tiles = ["a", "b"].map((column) => ({ kind: "bars", title: column, by: [column], measures: ["n"] }));
  await server.call("PUT", "/boards/t", { source: "select * from t", measures: { n: "count(*)" }, tiles });
  await server.sql("alter table t drop column b");
  await page.goto(server.link("/boards/t"));
  await expect(card(page, "b").getByRole("alert")).toContainText(/\bb\b/);
  await button(card(page, "a"), markup).click();
  await expect(filterBar(page)).toContainText(markup);
  await expectAccessible(page);
});

test("drivers show the baseline and the segments, and one of them filters the board", async ({ page, server }) => {
  await server.sql(`create table trips as
    select value % 24 as hour, 'gate ' || (value % 5) as gate, case when value % 24 >= 18 then 1 else 0 end as late
    from generate_series(0, 2399)`);
  await server.call("PUT", "/boards/trips", {
    source: "select * from trips",
    columns: ["hour", "gate"],
    measures: { lateness: { sql: "avg(late)", format: "percent" } },
    tiles: [{ kind: "number", measures: ["lateness"] }],
  });
  await page.goto(server.link("/boards/trips"));
  await button(page, "What drives this?").click();
  await page.reload();
  await expect(page.getByRole("dialog")).toContainText("25.0% over the 2,400 rows");
  await expectAccessible(page);
  const evening = page.getByRole("list", { name: "Segments" }).getByRole("button").filter({ hasText: "+75 pts" });
  await expect(evening).toContainText("600 rows, 25% of all");

  await page.getByText("2 columns tried").click();
  await button(page, "Remove hour").click();
  await expect(page.getByText("No segment stands out")).toBeVisible();
  await page.goBack();
  await evening.click();
  await expect(filterBar(page)).toContainText("hour: at least 18");
  await expect(page.locator(".value")).toHaveText("100.0%");
});

test("the demo opens on a board", async ({ page, demo }) => {
  await page.goto(demo.link("").replace("#", ""));
  await expect(page.locator(".board-numbers .value").first()).toHaveText(/\d/);
  await expect(page.getByRole("alert")).toHaveCount(0);
  await expectAccessible(page);
});
