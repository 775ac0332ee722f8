import { Pin, PinOff } from "lucide-react";
import type { ReactNode } from "react";
import { Link, useNavigate, useParams } from "react-router";

import { useIsAdmin, useSeesAllSql } from "../api/access";
import { api, ApiError, bodyOf } from "../api/client";
import { useChange, useView } from "../api/state";
import type { View } from "../api/types";
import { count, size } from "../format/quantities";
import { sentence } from "../format/sentence";
import { SqlText } from "../sql/SqlText";
import { withLineBreaks } from "../sql/text";
import { Card } from "../ui/Card";
import { DropButton } from "../ui/DropButton";
import { Empty } from "../ui/Empty";
import { Loaded } from "../ui/Loaded";
import { Names } from "../ui/Names";
import { ErrorNotice, Notice } from "../ui/Notice";
import { Page } from "../ui/Page";
import { Stat } from "../ui/Stat";
import { ImportanceTable } from "./ImportanceTable";
import { ViewFragments } from "./ViewFragments";
import { ViewOrigin } from "./ViewOrigin";

export function ViewPage(): ReactNode {
  const { id = "" } = useParams();
  const [query, isAdmin, navigate] = [useView(id), useIsAdmin(), useNavigate()];
  const params = { path: { id } };
  const pinning = useChange((pinned: boolean) =>
    bodyOf(api.PATCH("/api/v1/admin/views/{id}", { params, body: { pinned } })),
  );

  if (query.error instanceof ApiError && query.error.code === "not_found") {
    return (
      <Page title={`View ${id}`}>
        <Empty title="There is no such view">
          <p>
            It may have been dropped. <Link to="/views">See all views</Link>
          </p>
        </Empty>
      </Page>
    );
  }
  const pinned = query.data?.pinned;
  const actions = isAdmin && query.data && (
    <>
      <button className="button" onClick={() => pinning.mutate(!pinned)}>
        {pinned ? <PinOff aria-hidden /> : <Pin aria-hidden />}
        {pinned ? "Unpin" : "Pin"}
      </button>
      <DropButton
        subject={`view ${id}`}
        consequence="Its queries go to other views or to the base tables. Tuning may build its like again."
        drop={() => api.DELETE("/api/v1/admin/views/{id}", { params })}
        onDropped={() => void navigate("/views", { replace: true })}
      />
    </>
  );
  return (
    <Page
      title={`View ${id}`}
      summary={query.data && `Of ${query.data.table}.${pinned ? " Pinned: every re-selection keeps it." : ""}`}
      actions={actions}
    >
      <ErrorNotice error={pinning.error} />
      <Loaded query={query}>{(view) => <ViewDetail view={view} />}</Loaded>
    </Page>
  );
}

function ViewDetail({ view }: { view: View }): ReactNode {
  const seesAllSql = useSeesAllSql();
  const rowsText = (rows: number | null | undefined): string => (typeof rows === "number" ? count(rows) : "–");
  return (
    <>
      {view.out_of_service && <Notice tone="warning">Out of service. {sentence(view.out_of_service)}</Notice>}
      <dl className="stats cards">
        <Stat label="Rows" value={count(view.rows)} note={`${size(view.bytes)} stored`} />
        <Stat label="Fragments" value={count(view.fragments_total)} note={`Strategy: ${view.strategy}`} />
        <Stat label="Hits" value={count(view.hits)} note="Aggregates that it served" />
        <Stat
          label="Rows read per hit"
          value={rowsText(view.measured_rows)}
          note={`Predicted: ${rowsText(view.predicted_rows)}`}
        />
      </dl>
      {view.fragments.length > 0 && <ViewFragments view={view} />}
      <div className={seesAllSql ? "halves" : "stack"}>
        {seesAllSql && <ViewOrigin view={view} />}
        <ImportanceTable view={view} />
      </div>
      <Card title="Definition">
        <h3>Attributes</h3>
        <Names names={view.attributes} />
        <h3>Measures</h3>
        <Names names={view.measures} none="No measures" />
        <SqlText sql={withLineBreaks(view.sql)} layout="block" />
      </Card>
    </>
  );
}
