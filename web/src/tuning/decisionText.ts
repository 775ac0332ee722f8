import type { Decision } from "../api/types";
import { count, counted } from "../format/quantities";

export function changeText({ added, dropped, recut, kept, tables }: Decision): string {
  const tallies = { added, dropped, "cut anew": recut, kept: kept.filter((id) => !recut.includes(id)) };
  const parts = Object.entries(tallies).filter(([, ids]) => ids.length > 0);
  const phrases = parts.map(([verb, { length }], index) =>
    index === 0 ? `${count(length)} ${length === 1 ? "view" : "views"} ${verb}` : `${count(length)} ${verb}`,
  );
  const cut = tables.length > 0 ? [`${counted(tables.length, "table")} cut`] : [];
  return [...phrases, ...cut].join(", ") || "0 views chosen";
}

/** A decision's own figures are the views'. Where those gain nothing, a table that was cut has the gain. */
export function gainText(decision: Decision): string {
  const table = decision.predicted_rows_after < decision.predicted_rows_before ? undefined : decision.tables[0];
  const { predicted_rows_before, predicted_rows_after } = table ?? decision;
  const whose = table ? ` of ${table.table}` : "";
  return `${count(predicted_rows_before)} → ${count(predicted_rows_after)} rows${whose} per query`;
}
