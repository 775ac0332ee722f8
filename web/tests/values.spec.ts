import { expect, type Locator, type Page } from "@playwright/test";

import { test } from "./support/fixtures";
import { button, card, downloadedText, expectPivot, openTab, pickField, resultCells, runSql } from "./support/steps";

async function chartTooltip(page: Page): Promise<Locator> {
  await page.getByRole("img", { name: /^Chart of/ }).hover();
  return page.locator(".chart-tooltip");
}

test("integers past 2^53 and decimals keep every digit", async ({ page, server }) => {
  const [integer, decimal] = ["9007199254740993", "12345678901234567890.1234567890"];
  await server.sql(
    "create table big (id bigint, amount decimal(30,10))",
    `insert into big values (${integer}, '${decimal}'), (9007199254740992, '1')`,
  );
  await page.goto(server.link("/query"));
  await runSql(page, "select id, amount from big where amount > 1");
  await expect(resultCells(page)).toHaveText([integer, decimal]);
  expect(await downloadedText(page, "Export CSV")).toContain(`${integer},${decimal}`);
  await button(page, "Chart").click();
  await expect(await chartTooltip(page)).toHaveText(`${integer}amount12,345,678,901,234,567,890.1234567890`);

  await openTab(page, "Explore");
  await pickField(page, "Add to rows", "id");
  await pickField(page, integer, "amount");
  await expectPivot(page, [`${integer} | 1`, `${decimal} | 1`, "Total | 1"]);
});

test("HTML in names and values stays text", async ({ page, server }) => {
  const [table, column, measure] = ["<s>t", "<u>c</u>", "<b>m</b>"];
  const value = `<img src=x onerror="alert('v')">`;
  const literal = `'${value.replaceAll("'", "''")}'`;
  const sql = `select "${column}", sum("${measure}") as "${measure}" from "${table}" where "${column}" = ${literal} group by 1`;
  await server.sql(
    `create table "${table}" ("${column}" varchar, "${measure}" integer)`,
    `insert into "${table}" values (${literal}, 7), (${literal}, 1)`,
    sql,
  );
  await server.call("POST", "/admin/views", { sql, wait: true });
  const expectAsText = async (text: string): Promise<void> => {
    await expect(page.getByRole("main")).toContainText(text);
    await expect(page.getByRole("main").locator("s, u, b, img")).toHaveCount(0);
  };

  await page.goto(server.link("/query"));
  await runSql(page, sql);
  await expect(resultCells(page)).toHaveText([value, "8"]);
  await button(page, "Chart").click();
  await expect(await chartTooltip(page)).toHaveText(`${value}${measure}8`);
  await expectAsText(table);

  await openTab(page, "Explore");
  await pickField(page, "Add to rows", column);
  await pickField(page, value, measure);
  await expectPivot(page, [`${value} | 2`, "1 | 1", "7 | 1", "Total | 2"]);
  await button(page, "Roll up rows").click();
  await expectPivot(page, [`${value} | 2`, "Total | 2"]);
  await expect(await chartTooltip(page)).toContainText(value);
  await expectAsText(column);

  for (const path of ["/views", "/views/v1", "/workload", "/data"]) {
    await page.goto(server.link(path));
    await expect(card(page, "Pivot table")).toBeHidden();
    await expectAsText(column);
  }
});

test("an exported value cannot become a spreadsheet formula", async ({ page, server }) => {
  await page.goto(server.link("/query"));
  await runSql(page, "select '=1+1' as note, -2 as change");
  await expect(resultCells(page)).toHaveText(["=1+1", "-2"]);
  expect(await downloadedText(page, "Export CSV")).toMatch(/^"?'=1\+1"?,-2\r?$/m);
});
