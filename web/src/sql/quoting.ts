import { KEYWORDS } from "./words";

export function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

export function quoteText(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

/** As a person would type it: in quotes only where it needs them, as it does to keep a capital. */
export function typedName(name: string): string {
  return /^[a-z_][a-z0-9_]*$/.test(name) && !KEYWORDS.includes(name) ? name : quoteName(name);
}
