import type { Span } from "../sql/text";

const POSITION = /at line (\d+), column (\d+)/g;
const TOKEN = /^(?:"[^"]*"|'[^']*'|[\p{L}\p{N}_]+|\S)/u;

function spanAt(sql: string, line: number, column: number): Span {
  const lines = sql.split("\n");
  const lineStart = lines.slice(0, line - 1).reduce((offset, text) => offset + text.length + 1, 0);
  // The server counts characters, and JavaScript counts UTF-16 units.
  const before = Array.from(lines[line - 1] ?? "").slice(0, column - 1);
  const from = Math.min(sql.length, lineStart + before.join("").length);
  const token = TOKEN.exec(sql.slice(from))?.[0];
  if (token) return { from, to: from + token.length };
  // The statement ended too soon, so its last word is marked.
  const written = sql.slice(0, from).trimEnd();
  return { from: Math.max(0, written.search(/\S+$/)), to: written.length };
}

function spanOfName(sql: string, name: string): Span | undefined {
  const escaped = name.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&");
  const found = new RegExp(`(?<![\\p{L}\\p{N}_])${escaped}(?![\\p{L}\\p{N}_])`, "iu").exec(sql);
  return found ? { from: found.index, to: found.index + found[0].length } : undefined;
}

/** The server counts from the start of the statement. This counts from that of the script, as the editor's margin does. */
export function placedInScript(message: string, textBefore: string): string {
  const lines = textBefore.split("\n");
  const indent = Array.from(lines.at(-1) ?? "").length;
  return message.replace(POSITION, (_, line: string, column: string) => {
    return `at line ${Number(line) + lines.length - 1}, column ${Number(column) + (line === "1" ? indent : 0)}`;
  });
}

/** For a statement that was sent with a line in front of it. */
export function oneLineUp(message: string): string {
  return message.replace(
    POSITION,
    (_, line: string, column: string) => `at line ${Number(line) - 1}, column ${column}`,
  );
}

/** The part of a statement that an error is about: by its position, or else by the first name that it quotes. */
export function errorSpan(sql: string, message: string): Span | undefined {
  const position = [...message.matchAll(POSITION)].at(-1);
  if (position) return spanAt(sql, Number(position[1]), Number(position[2]));
  const name = /(["'])(.+?)\1/.exec(message)?.[2];
  return name === undefined ? undefined : spanOfName(sql, name);
}
