import { expect, test } from "vitest";

import { onlyReads, runnableSql, statementAt, withLineBreaks } from "./text";

test.each([
  ["select 'drop' as \"update\" -- delete", true],
  ["select last_update from t", true],
  ["/* select */ delete from t", false],
  ["with x as (select 1) insert into t select * from x", false],
  ["(select comment from t)", true],
  ["comment on table t is 'x'", false],
  ["alter table t rename to u", false],
  ["select * into copy from t", false],
])("%s only reads: %s", (sql, reads) => {
  expect(onlyReads(sql)).toBe(reads);
});

test("a semicolon in text or in a comment ends no statement", () => {
  const script = "select ';' -- a; b\nfrom t;\n\nselect 2;  ";
  const at = (cursor: number): string => {
    const span = statementAt(script, cursor);
    return script.slice(span?.from, span?.to);
  };
  expect(at(0)).toBe("select ';' -- a; b\nfrom t");
  expect(at(script.length)).toBe("select 2");
  expect(statementAt(" -- nothing", 0)).toBeUndefined();
});

test("lines break at clauses, and not inside text or EXTRACT", () => {
  const lines = ["select extract(year from day), count(*)", "from sales", "where note = 'a where b'", "group by 1"];
  expect(withLineBreaks(lines.join(" "))).toBe(lines.join("\n"));
});

test("parameters are written in as literals", () => {
  const shape = { sql: "select '$1', $1, 1-$2, $3", params: ["it's", -2] };
  expect(runnableSql(shape)).toBe("select '$1', 'it''s', 1-(-2), $3");
});
