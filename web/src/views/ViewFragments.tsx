import { type ReactNode, useCallback } from "react";

import type { Fragment, View } from "../api/types";
import { count, counted } from "../format/quantities";
import { FragmentMap, HOTTEST, Swatch } from "../fragments/FragmentMap";
import { SqlText } from "../sql/SqlText";
import { Card } from "../ui/Card";
import { DataTable } from "../ui/DataTable";

export function ViewFragments({ view: { id, fragments } }: { view: View }): ReactNode {
  const mostHits = fragments.reduce((most, { hits }) => Math.max(most, hits), 0);
  // On a log scale, or one hot fragment would make all others look unused.
  const heatOf = useCallback(
    ({ hits }: Fragment) => (hits === 0 ? 0 : Math.ceil(HOTTEST * (Math.log1p(hits) / Math.log1p(mostHits)))),
    [mostHits],
  );
  return (
    <Card title="Fragments" summary="Coloured by their reads since the view was cut.">
      <FragmentMap
        label={`Fragments of ${id}`}
        fragments={fragments}
        height={fragments.length > 300 ? 440 : fragments.length > 3 ? 280 : 100}
        heatOf={heatOf}
        statusOf={({ hits }) => counted(hits, "read")}
        legend={
          <>
            Unread
            {Array.from({ length: mostHits > 0 ? HOTTEST + 1 : 1 }, (_, heat) => (
              <Swatch key={heat} heat={heat} />
            ))}
            {mostHits > 0 && counted(mostHits, "read")}
          </>
        }
      />
      <DataTable
        label="Fragments and their predicates"
        rows={fragments}
        rankedBy="Reads"
        firstRows={5}
        columns={[
          { header: "Fragment", cell: (fragment) => fragment.id },
          { header: "Predicate", kind: "wide", cell: ({ predicate }) => <SqlText sql={predicate} /> },
          { header: "Rows", kind: "numeric", rank: ({ rows }) => rows, cell: ({ rows }) => count(rows) },
          { header: "Reads", kind: "numeric", rank: ({ hits }) => hits, cell: ({ hits }) => count(hits) },
        ]}
      />
    </Card>
  );
}
