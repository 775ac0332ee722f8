import type { ReactNode } from "react";

import { count, percent, ratio } from "../format/quantities";
import { Bar } from "../ui/Bar";
import { Card } from "../ui/Card";
import { DataTable, type TableColumn } from "../ui/DataTable";
import { Empty } from "../ui/Empty";

interface Rule {
  order?: number;
  given: string;
  then: string;
  rows: number;
  confidence: number;
  lift: number;
}

export function RuleTable({ rules, summary, unit }: { rules: Rule[]; summary: string; unit: string }): ReactNode {
  const highest = rules.reduce((most, { lift }) => Math.max(most, lift), 0);
  const lift = (rule: Rule): ReactNode => (
    <>
      {ratio(rule.lift)}
      <Bar value={rule.lift} of={highest} />
    </>
  );
  const order: TableColumn<Rule> = { header: "No.", cell: (rule) => rule.order, rank: (rule) => -(rule.order ?? 0) };
  const columns: TableColumn<Rule>[] = [
    { header: "If", kind: "wide", cell: (rule) => rule.given },
    { header: "Then", cell: (rule) => <strong className="rule-outcome">{rule.then}</strong> },
    { header: unit, kind: "numeric", cell: (rule) => count(rule.rows), rank: (rule) => rule.rows },
    {
      header: "Confidence",
      kind: "numeric",
      cell: (rule) => percent(rule.confidence, 1),
      rank: (rule) => rule.confidence,
    },
    { header: "Lift", kind: "numeric", cell: lift, rank: (rule) => rule.lift },
  ];
  return (
    <Card title="Rules" summary={summary}>
      {rules.length === 0 ? (
        <Empty title="No rule has this much support and confidence" />
      ) : (
        <DataTable
          label="Rules"
          rows={rules}
          rankedBy="Lift"
          columns={rules[0]?.order ? [order, ...columns] : columns}
        />
      )}
    </Card>
  );
}
