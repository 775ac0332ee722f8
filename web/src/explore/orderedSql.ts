/**
 * A pivot's rows ranked by the server, so that a top N of a million customers is still a small result.
 *
 * Each heading is ranked among those under the same outer heading, by its own total across the columns. With rows
 * region › city and a top 2, the two best regions stay, and the two best cities of each. Totals cover all rows.
 */

import type { Pivot } from "./pivot";
import { fieldOf, groupedSql, type Item, itemsOf, leavesSql, rollupSql, selectSql } from "./pivotSql";
import type { Star } from "./star";

interface Positional extends Item {
  name: string;
}

/** Names the cells' columns by position, since two labels may be the same. */
function positionalItems(pivot: Pivot, star: Star): Record<"fields" | "measures" | "flags", Positional[]> {
  const { fields, measures, flags } = itemsOf(pivot, star);
  const named = (items: Item[], prefix: string): Positional[] =>
    items.map((item, position) => ({ ...item, name: `${prefix}_${position + 1}` }));
  return { fields: named(fields, "field"), measures: named(measures, "measure"), flags: named(flags, "total") };
}

/** What a heading at `level`, from 1, is sorted by: its total, which is copied to each of its cells. */
function scoreSql({ rows, columns }: Pivot, measure: number, level: number): string {
  const isItsTotal = [
    level < rows.length && `total_${level + 1} = 1`,
    columns.length > 0 && `total_${rows.length + 1} = 1`,
  ].filter(Boolean);
  const value = `measure_${measure + 1}`;
  if (isItsTotal.length === 0) return value;
  return `max(CASE WHEN ${isItsTotal.join(" AND ")} THEN ${value} END) OVER (${partitionSql(level, level)})`;
}

function partitionSql(level: number, fields: number): string {
  const names = Array.from({ length: fields }, (_, position) => `field_${position + 1}`);
  return `PARTITION BY ${[`total_${level}`, ...names].join(", ")}`;
}

function rankSql({ rows, sort }: Pivot, star: Star, level: number): string {
  const [field, direction] = [`field_${level}`, sort?.descending ? " DESC NULLS LAST" : ""];
  const isText = fieldOf(rows[level - 1] ?? "", star).type === "VARCHAR";
  // The page sorts text without regard to case.
  const byHeading = isText ? [`lower(${field})`, field] : [field];
  const keys =
    sort?.measure === undefined
      ? byHeading.map((key) => key + direction)
      : [`score_${level}${direction}`, ...byHeading];
  return `dense_rank() OVER (${partitionSql(level, level - 1)} ORDER BY ${keys.join(", ")})`;
}

function rankedSql(pivot: Pivot, star: Star, totals: "with totals" | "without totals"): string {
  const { rows, sort, top } = pivot;
  const { fields, measures, flags } = positionalItems(pivot, star);
  const levels = rows.map((_, position) => position + 1);
  const cells = [...fields, ...measures, ...flags].map(({ sql, name }) => ({ sql, label: name }));
  const measure = sort?.measure;
  const scores =
    measure === undefined ? [] : levels.map((level) => `${scoreSql(pivot, measure, level)} AS score_${level}`);
  const ranks = levels.map((level) => `${rankSql(pivot, star, level)} AS rank_${level}`);

  const withTotals = totals === "with totals";
  const shown = [...fields, ...measures, ...(withTotals ? flags : [])];
  const kept = [
    ...(withTotals ? [] : flags.map(({ name }) => `${name} = 0`)),
    ...(top === undefined ? [] : levels.map((level) => `(total_${level} = 1 OR rank_${level} <= ${top})`)),
  ];
  const order = [...levels.map((level) => `rank_${level}`), ...fields.slice(rows.length).map(({ name }) => name)];
  return [
    `WITH pivot_cells AS (\n${groupedSql(cells, pivot, star, "rollup")}\n), pivot_scores AS (`,
    `SELECT ${["*", ...scores].join(",\n       ")}\nFROM pivot_cells\n), pivot_ranks AS (`,
    `SELECT ${["*", ...ranks].join(",\n       ")}\nFROM pivot_scores\n)`,
    selectSql(shown.map(({ name, label }) => ({ sql: name, label }))),
    `FROM pivot_ranks\nWHERE ${kept.join("\n  AND ")}`,
    ...(withTotals ? [] : [`ORDER BY ${order.map((name) => `pivot_ranks.${name}`).join(", ")}`]),
  ].join("\n");
}

/** For the page, which sorts the result itself. Its columns are those of `rollupSql`. */
export function pivotSql(pivot: Pivot, star: Star): string {
  const isCut = pivot.top !== undefined && pivot.rows.length > 0;
  return isCut ? rankedSql(pivot, star, "with totals") : rollupSql(pivot, star);
}

/** For a CSV file: the finest cells alone, in the page's order, so that a column adds up. */
export function exportSql(pivot: Pivot, star: Star): string {
  const isRanked = (pivot.top !== undefined || pivot.sort !== undefined) && pivot.rows.length > 0;
  return isRanked ? rankedSql(pivot, star, "without totals") : leavesSql(pivot, star);
}
