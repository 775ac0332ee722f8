/** Reads the lines that EXPLAIN returns. */

import type { Result } from "../api/queries";
import { cellText } from "../format/cells";

export interface Operator {
  depth: number;
  name: string;
  details: string;
  /** Under ANALYZE. */
  rows?: number;
  milliseconds?: number;
}

export interface Plan {
  /** Each route, with what is said of each view. */
  routes: { text: string; views: string[] }[];
  operators: Operator[];
  /** The times of planning and of execution, under ANALYZE. */
  totals?: string;
}

const OPERATOR = /^( *)(\w+(?: \d+)?)(?:: (.*?))?(?: \(rows=([\d,]+)(?: time=([\d.]+) ms)?\))?$/;

/** Nothing, unless the result is a plan. */
export function planOf({ columns, rows }: Pick<Result, "columns" | "rows">): Plan | undefined {
  if (columns.length !== 1 || columns[0]?.name !== "QUERY PLAN") return undefined;
  const plan: Plan = { routes: [], operators: [] };
  for (const line of rows.map(([cell = null]) => cellText(cell))) {
    const route = plan.operators.length === 0 ? plan.routes.at(-1) : undefined;
    if (line.startsWith("route: ")) plan.routes.push({ text: line.slice("route: ".length), views: [] });
    else if (line.startsWith("planning: ")) plan.totals = line;
    else if (route && line.startsWith(" ")) route.views.push(line.trim());
    else {
      const [, indent = "", name = "", details = "", rows, time] = OPERATOR.exec(line) ?? [];
      plan.operators.push({
        depth: indent.length / 2,
        name,
        details,
        rows: rows === undefined ? undefined : Number(rows.replaceAll(",", "")),
        milliseconds: time === undefined ? undefined : Number(time),
      });
    }
  }
  return plan.routes.length > 0 ? plan : undefined;
}
