import type { ReactNode } from "react";

import { Empty } from "./Empty";
import { Page } from "./Page";

/** Stands in for a page that would show a named reader other people's SQL. */
export function NeedsAllSql({ title }: { title: string }): ReactNode {
  return (
    <Page title={title}>
      <div className="card">
        <Empty title="Your token does not open this page">
          <p>It shows other people's SQL.</p>
        </Empty>
      </div>
    </Page>
  );
}
