import type { ReactNode } from "react";
import { Link } from "react-router";

import { useCanWrite } from "../api/access";
import { runSql } from "../api/queries";
import type { Catalog, Table } from "../api/types";
import { ProposeBoard } from "../boards/ProposeBoard";
import { counted, size } from "../format/quantities";
import { queryLink } from "../shell/links";
import { OWN_SETTINGS } from "../sql/settings";
import { Card } from "../ui/Card";
import { DataTable } from "../ui/DataTable";
import { DropButton } from "../ui/DropButton";
import { Relationships } from "./Relationships";

interface Props {
  table: Table;
  catalog: Catalog;
  onDropped: () => void;
}

export function TableDetail({ table, catalog, onDropped }: Props): ReactNode {
  const { name, sql_name, fragments = 0, cut_by = [] } = table;
  const canWrite = useCanWrite();
  return (
    <Card title={name} summary={`${counted(table.rows, "row")}, stored in ${size(table.bytes)}`}>
      <div className="row">
        <Link className="button" to={queryLink(`select *\nfrom ${sql_name}\nlimit 1000`)}>
          Query
        </Link>
        <Link className="button" to={`/explore?${new URLSearchParams({ fact: name }).toString()}`}>
          Explore
        </Link>
        <ProposeBoard table={name} />
        {canWrite && (
          <DropButton
            subject={`table ${name}`}
            consequence={`This deletes its ${counted(table.rows, "row")} and its views for good.`}
            drop={() => runSql(`drop table ${sql_name}`, OWN_SETTINGS)}
            onDropped={onDropped}
          />
        )}
      </div>
      {fragments > 0 && (
        <p className="muted small">
          Cut into {counted(fragments, "fragment")}, along {cut_by.join(", ")}.
        </p>
      )}
      <Relationships table={table} catalog={catalog} />
      <DataTable
        label="Columns"
        rows={table.columns}
        firstRows={50}
        columns={[
          { header: "Column", kind: "wide", cell: (column) => column.name },
          { header: "Type", cell: ({ type }) => <code className="muted">{type}</code> },
        ]}
      />
    </Card>
  );
}
