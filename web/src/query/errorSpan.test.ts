import { expect, test } from "vitest";

import { errorSpan, placedInScript } from "./errorSpan";

function marked(sql: string, message: string): string | undefined {
  const span = errorSpan(sql, message);
  return span && `${sql.slice(0, span.from)}[${sql.slice(span.from, span.to)}]${sql.slice(span.to)}`;
}

test("a position counts characters, not UTF-16 units", () => {
  expect(marked("select\n'😀' frm t", "bad word at line 2, column 5")).toBe("select\n'😀' [frm] t");
});

test("a statement that ends too soon has its last word marked", () => {
  expect(marked("select 1 from ", "it ends at line 1, column 15")).toBe("select 1 [from] ");
});

test("a position is counted anew from the start of the script", () => {
  expect(placedInScript("bad at line 1, column 3", "select 1;\nselect 2; ")).toBe("bad at line 2, column 13");
  expect(placedInScript("bad at line 2, column 3", "select 1;\nselect 2; ")).toBe("bad at line 3, column 3");
});

test("without a position, the quoted name is found as a whole word", () => {
  expect(marked("select amounts, Amount from t", 'no column "amount"')).toBe("select amounts, [Amount] from t");
  expect(marked("select 1", "something failed")).toBeUndefined();
});
