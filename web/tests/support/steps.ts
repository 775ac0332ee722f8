/** What a user does or sees on more than one page. */

import { readFile } from "node:fs/promises";

import { AxeBuilder } from "@axe-core/playwright";
import { expect, type Locator, type Page } from "@playwright/test";

export function card(page: Page, title: string): Locator {
  return page.getByRole("region", { name: title, exact: true });
}

export function button(within: Page | Locator, name: string): Locator {
  return within.getByRole("button", { name, exact: true });
}

/** The figure under a label. */
export function stat(page: Page, label: string): Locator {
  return page.locator(`dt:text-is("${label}") + dd`);
}

export function editor(page: Page): Locator {
  return page.getByRole("textbox", { name: "SQL", exact: true });
}

export async function signIn(page: Page, token: string): Promise<void> {
  await page.getByLabel("Token").fill(token);
  await page.keyboard.press("Enter");
}

export async function openTab(page: Page, name: string): Promise<void> {
  await page.getByRole("navigation").getByRole("link", { name }).click();
}

export async function runSql(page: Page, sql: string): Promise<void> {
  await editor(page).fill(sql);
  const answered = page.waitForResponse("**/api/v1/query");
  await editor(page).press("ControlOrMeta+Enter");
  await answered;
}

export function resultCells(page: Page): Locator {
  return card(page, "Result").getByRole("cell");
}

export async function chooseFile(page: Page, label: string, name: string, content: string): Promise<void> {
  const chooser = page.waitForEvent("filechooser");
  await button(page, label).click();
  await (await chooser).setFiles({ name, mimeType: "text/plain", buffer: Buffer.from(content) });
}

export async function downloadedText(page: Page, label: string): Promise<string> {
  const download = page.waitForEvent("download");
  await button(page, label).click();
  return readFile(await (await download).path(), "utf8");
}

/** Presses the button that opens a list of fields, and picks one. */
export async function pickField(page: Page, opener: string, field: string): Promise<void> {
  await button(page, opener).click();
  await button(page.getByRole("dialog"), field).click();
}

/** The body of the pivot table, with a string for each row. */
export async function expectPivot(page: Page, rows: string[]): Promise<void> {
  const shown = (): Promise<string[]> =>
    card(page, "Pivot table")
      .locator("tbody tr")
      .evaluateAll((lines) =>
        lines.map(({ children }) => Array.from(children, (cell) => cell.textContent).join(" | ")),
      );
  await expect.poll(shown).toEqual(rows);
}

/** Checks the page as it is now, in the light theme and the dark. */
export async function expectAccessible(page: Page): Promise<void> {
  await expect(page.locator(".loading")).toHaveCount(0);
  for (const theme of ["light", "dark"] as const) {
    await page.emulateMedia({ colorScheme: theme });
    await expect(page.locator("html")).toHaveAttribute("data-theme", theme);
    // The legacy mode saves opening a second tab, and differs only for frames.
    const { violations } = await new AxeBuilder({ page }).setLegacyMode().analyze();
    const serious = violations
      .filter(({ impact }) => impact === "serious" || impact === "critical")
      .flatMap(({ id, nodes }) => nodes.map(({ html, failureSummary }) => `${id}: ${html} ${failureSummary ?? ""}`));
    expect.soft(serious, `serious findings in the ${theme} theme`).toEqual([]);
  }
}

export async function expectNoSidewaysScroll(page: Page): Promise<void> {
  const overflows = await page
    .locator("html, main, nav, .workbench > :not(h1)")
    .evaluateAll((parts) => parts.map(({ scrollWidth, clientWidth }) => scrollWidth - clientWidth));
  expect(Math.max(...overflows)).toBe(0);
}
