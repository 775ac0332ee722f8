import { expect, type Locator, type Page } from "@playwright/test";

import { test } from "./support/fixtures";
import { button, pickField, runSql } from "./support/steps";

/** Two runs of 30 days, with 255 days between them, stored in no order. One row has no day. */
const READINGS = [
  `create table readings as select date '2013-01-01' + cast(value + value / 30 * 255 as integer) as day,
    10 + value % 7 as level from range(60) order by value * 37 % 60`,
  "insert into readings values (null, 3)",
];

test.use({ timezoneId: "America/Los_Angeles" });

function chart(page: Page): Locator {
  return page.getByRole("img", { name: /^Chart of/ });
}

/** For each fifth of the chart's width, whether a series is drawn there. Axes and labels are grey. */
function inkedFifths(page: Page): Promise<boolean[]> {
  return chart(page)
    .locator("canvas")
    .evaluate((canvas: HTMLCanvasElement) => {
      const { width, height } = canvas;
      const pixels = canvas.getContext("2d")?.getImageData(0, 0, width, height).data ?? [];
      const inked = new Array<boolean>(5).fill(false);
      for (let at = 0; at < pixels.length; at += 4) {
        const isGreen = (pixels[at + 1] ?? 0) - (pixels[at] ?? 0) > 100 && (pixels[at + 3] ?? 0) > 100;
        if (isGreen) inked[Math.floor((5 * ((at / 4) % width)) / width)] = true;
      }
      return inked;
    });
}

async function expectTwoRuns(page: Page): Promise<void> {
  await expect.poll(() => inkedFifths(page)).toEqual([true, false, false, false, true]);
  const width = (await chart(page).boundingBox())?.width ?? 0;
  for (const [share, day] of [
    [0.4, "2013-01-30"],
    [0.65, "2013-10-13"],
  ] as const) {
    await chart(page).hover({ position: { x: share * width, y: 140 } });
    await expect(page.locator(".chart-tooltip")).toContainText(day);
  }
  await expect(page.getByText("The chart leaves out 1 point without a date.")).toBeVisible();
}

test("a result's dates are drawn in order, and no line crosses a long gap", async ({ page, server }) => {
  await server.sql(...READINGS);
  await page.goto(server.link("/query"));
  await runSql(page, "select day, level from readings");
  await button(page, "Chart").click();
  await expectTwoRuns(page);

  await page.getByLabel("By", { exact: true }).selectOption("Row number");
  await expect.poll(() => inkedFifths(page)).toEqual([true, true, true, true, true]);
});

test("a pivot's chart keeps to time, however its rows are sorted", async ({ page, server }) => {
  await server.sql(...READINGS);
  await page.goto(server.link("/explore"));
  await pickField(page, "Add a measure", "level");
  await pickField(page, "Add to rows", "day");
  await page.getByLabel("Sort by").selectOption("Sum of level");
  await expect.poll(() => inkedFifths(page)).toEqual([true, false, false, false, true]);
  await button(page, "Lines").click();
  await expectTwoRuns(page);
});
