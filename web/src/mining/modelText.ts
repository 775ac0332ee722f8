import { type Cell, cellText } from "../format/cells";

export function titleOf(kind: string, subject: string): string {
  if (kind === "baskets") return `Baskets of ${subject}`;
  if (kind === "regression") return `Regression tree for ${subject}`;
  return `${kind === "tree" ? "Tree" : "Rules"} for ${subject}`;
}

/** The schema cannot say that a class or an item is a value of a result. */
export function valueText(value: unknown): string {
  return cellText(value as Cell);
}
