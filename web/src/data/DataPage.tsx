import "./data.css";

import type { ReactNode } from "react";

import { useCanWrite } from "../api/access";
import { useCatalog } from "../api/state";
import type { Catalog } from "../api/types";
import { useLinkParam } from "../browser/useLinkParam";
import { counted, size } from "../format/quantities";
import { largestTable } from "../sql/starter";
import { findTable, isShadowed } from "../sql/tableNames";
import { Card } from "../ui/Card";
import { Empty } from "../ui/Empty";
import { Loaded } from "../ui/Loaded";
import { Notice } from "../ui/Notice";
import { Page } from "../ui/Page";
import { DropZone } from "./DropZone";
import { SchemaDiagram } from "./SchemaDiagram";
import { TableDetail } from "./TableDetail";
import { TableProfile } from "./TableProfile";

export function DataPage(): ReactNode {
  const [catalog, canWrite] = [useCatalog(), useCanWrite()];
  const tables = catalog.data?.tables ?? [];
  const bytes = tables.reduce((sum, table) => sum + table.bytes, 0);
  return (
    <Page title="Data" summary={tables.length > 0 && `${counted(tables.length, "table")}, stored in ${size(bytes)}.`}>
      {canWrite && <DropZone tables={tables} />}
      <Loaded query={catalog}>{(loaded) => <Schema catalog={loaded} />}</Loaded>
    </Page>
  );
}

function Schema({ catalog }: { catalog: Catalog }): ReactNode {
  const [linked, setLinked] = useLinkParam("table");
  const selected = findTable(catalog.tables, linked) ?? largestTable(catalog.tables);
  if (!selected) return <Empty title="There are no tables yet" />;
  return (
    <div className="schema">
      <div className="schema-column">
        <Card
          title="Tables and relationships"
          summary="Relationships are added by hand, or learnt from queries that join to a unique key."
        >
          <SchemaDiagram catalog={catalog} selected={selected.name} onSelect={setLinked} />
        </Card>
        {isShadowed(selected) ? (
          <Notice tone="info">
            A table in public has the same name. Rename one of them to see this one's profile.
          </Notice>
        ) : (
          <TableProfile key={selected.name} table={selected} />
        )}
      </div>
      <TableDetail key={selected.name} table={selected} catalog={catalog} onDropped={() => setLinked(null)} />
    </div>
  );
}
