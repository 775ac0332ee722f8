import type { ReactNode } from "react";
import { Link } from "react-router";

import { useCatalog, useWorkload } from "../api/state";
import { OWN_SETTINGS, settingsOf, type SqlSettings } from "../sql/settings";
import { SqlText } from "../sql/SqlText";
import { largestTable, starterSql } from "../sql/starter";
import { runnableSql } from "../sql/text";
import { Card } from "../ui/Card";
import { Empty } from "../ui/Empty";
import { Loading } from "../ui/Loaded";

const MOST_SUGGESTED = 5;

export function Suggestions({ onPick }: { onPick: (sql: string, settings: SqlSettings) => void }): ReactNode {
  const [catalog, workload] = [useCatalog(), useWorkload()];
  // The catalog beside the editor shows its own failure.
  if (catalog.isError) return null;
  if (!catalog.data || workload.isPending) return <Loading />;
  const table = largestTable(catalog.data.tables);
  if (!table) {
    return (
      <Empty title="There are no tables yet">
        <Link to="/data">Go to Data</Link>
      </Empty>
    );
  }
  // A shape that was only imported may have placeholders without values. One that cost nothing found nothing.
  const asked = (workload.data ?? []).filter(({ runs, cost }) => runs > 0 && cost > 0).slice(0, MOST_SUGGESTED);
  const queries =
    asked.length > 0
      ? asked.map((shape) => ({ sql: runnableSql(shape), settings: settingsOf(shape) }))
      : [{ sql: starterSql(table), settings: OWN_SETTINGS }];
  return (
    <Card
      title="Try a query"
      summary={asked.length > 0 ? "These are asked the most. Pick one to run it." : "Pick it to run it."}
    >
      <ul className="suggestions">
        {queries.map(({ sql, settings }, index) => (
          <li key={index}>
            <button onClick={() => onPick(sql, settings)}>
              <SqlText sql={sql} layout="clipped" />
            </button>
          </li>
        ))}
      </ul>
    </Card>
  );
}
