/** Small readings of SQL text that leave its strings, quoted names and comments alone. */

import type { Shape } from "../api/types";
import { quoteText } from "./quoting";

const NOT_CODE =
  /\b[eE]'(?:[^'\\]|\\.|'')*'|'[^']*'|"[^"]*"|`[^`]*`|\$([a-zA-Z_]*)\$[^]*?\$\1\$|--[^\n]*|\/\*[^]*?\*\//g;

/** The same length as `sql`, with spaces for comments and underscores for quoted text. */
function codeOf(sql: string): string {
  return sql.replace(NOT_CODE, (found) => (/^[-/]/.test(found) ? " " : "_").repeat(found.length));
}

function replaceInCode(sql: string, pattern: RegExp, replacement: (found: string) => string): string {
  const code = codeOf(sql);
  let [result, end] = ["", 0];
  for (const { 0: found, index } of code.matchAll(pattern)) {
    result += sql.slice(end, index) + replacement(sql.slice(index, index + found.length));
    end = index + found.length;
  }
  return result + sql.slice(end);
}

/** Whether it is safe to run twice. May take a read for a write; never the other way round. */
export function onlyReads(sql: string): boolean {
  const code = codeOf(sql);
  // Such words as COMMENT are writes only at the start, and elsewhere may name a column.
  const startsAsRead = /^[\s(]*(?:(?:select|with|values|table|from|explain|show|describe|desc)\b|$)/i;
  return (
    code.split(";").every((statement) => startsAsRead.test(statement)) &&
    !/\b(insert|update|delete|create|drop|truncate|merge|into)\b/i.test(code)
  );
}

export interface Span {
  from: number;
  to: number;
}

/** The statement that the cursor is in, or else the one before it. */
export function statementAt(script: string, cursor: number): Span | undefined {
  const statements = [...codeOf(script).matchAll(/[^;\s](?:[^;]*[^;\s])?/g)].map(({ 0: text, index }) => ({
    from: index,
    to: index + text.length,
  }));
  return statements.findLast(({ from }) => from <= cursor) ?? statements[0];
}

/** Starts a line at each clause of a query that was sent as one line. */
export function withLineBreaks(sql: string): string {
  if (sql.includes("\n") || sql.length < 60 || sql.includes("/*") || sql.includes("--")) return sql;
  const clause =
    / (?:from(?![^(]*\))|where|(?:(?:left|right|inner|full|cross) )?(?:outer )?join|group by|having|order by|limit)\b/gi;
  return replaceInCode(sql, clause, (found) => `\n${found.slice(1)}`);
}

/** A shape's latest query, with its parameters written in. */
export function runnableSql({ sql, params = [] }: Pick<Shape, "sql" | "params">): string {
  const bound = replaceInCode(sql, /\$\d+/g, (placeholder) => {
    const value = params[Number(placeholder.slice(1)) - 1];
    if (value === undefined) return placeholder;
    if (typeof value === "string") return quoteText(value);
    // After a minus sign, another would start a comment.
    return typeof value === "number" && value < 0 ? `(${value})` : JSON.stringify(value);
  });
  return withLineBreaks(bound);
}
