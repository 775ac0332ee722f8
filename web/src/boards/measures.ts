import type { Board, Measure } from "./types";

export function measureOf({ measures }: Pick<Board, "measures">, name: string): Measure {
  const measure = Object.hasOwn(measures, name) ? measures[name] : undefined;
  return typeof measure === "object" ? measure : { sql: measure ?? "" };
}
