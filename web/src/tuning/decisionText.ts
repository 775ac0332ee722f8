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

export function gainText({ predicted_rows_before, predicted_rows_after }: Decision): string {
  return `${count(predicted_rows_before)} → ${count(predicted_rows_after)} rows per query`;
}
