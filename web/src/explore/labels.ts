import type { Aggregate, Filter, Measure, Member } from "./pivot";
import type { Field, Star } from "./star";

export const AGGREGATE_LABELS: Record<Aggregate, string> = {
  sum: "Sum",
  avg: "Average",
  min: "Minimum",
  max: "Maximum",
  count: "Count",
  distinct: "Distinct count",
};

export function fieldLabel(id: string, { fields }: Star): string {
  return fields.get(id)?.label ?? id;
}

export function measureLabel({ aggregate, field }: Measure, star: Star): string {
  return `${AGGREGATE_LABELS[aggregate]} of ${field === undefined ? "rows" : fieldLabel(field, star)}`;
}

export function memberLabel(member: Member, field: Field | undefined): string {
  if (member === null) return "NULL";
  if (member === "") return "(empty)";
  const [, year, month] = /^(\d{4})-(\d\d)-01$/.exec(member) ?? [];
  if (year && month && field?.grain === "month") return `${year}-${month}`;
  if (year && month && field?.grain === "quarter") return `${year} Q${Math.ceil(Number(month) / 3)}`;
  return member;
}

export function filterLabel({ field, members, from, to }: Filter, star: Star): string {
  const name = fieldLabel(field, star);
  if (members) return `${name}: ${members.map((member) => memberLabel(member, star.fields.get(field))).join(", ")}`;
  if (from && to) return `${name}: ${from} to ${to}`;
  return from ? `${name} ≥ ${from}` : `${name} ≤ ${to ?? ""}`;
}
