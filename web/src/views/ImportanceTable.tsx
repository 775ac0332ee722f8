import type { ReactNode } from "react";

import type { View } from "../api/types";
import { compact, count } from "../format/quantities";
import { SqlText } from "../sql/SqlText";
import { Bar } from "../ui/Bar";
import { Card } from "../ui/Card";
import { DataTable } from "../ui/DataTable";
import { Empty } from "../ui/Empty";

export function ImportanceTable({ view: { predicates } }: { view: View }): ReactNode {
  const greatest = Math.max(...predicates.map(({ importance }) => importance));
  return (
    <Card title="Importance of predicates" summary="Matching rows × frequency, in the workload when the view was cut.">
      {predicates.length === 0 ? (
        <Empty title="No query filtered this view" />
      ) : (
        <DataTable
          label="Importance"
          rows={predicates}
          firstRows={8}
          columns={[
            { header: "Predicate", kind: "wide", cell: ({ predicate }) => <SqlText sql={predicate} /> },
            { header: "Rows", kind: "numeric", cell: ({ cardinality }) => count(cardinality) },
            { header: "Frequency", kind: "numeric", cell: ({ frequency }) => compact(frequency) },
            {
              header: "Importance",
              kind: "numeric",
              cell: ({ importance }) => (
                <>
                  {count(importance)}
                  <Bar value={importance} of={greatest} />
                </>
              ),
            },
          ]}
        />
      )}
    </Card>
  );
}
