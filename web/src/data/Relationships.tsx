import { Plus } from "lucide-react";
import { type ReactNode, useState } from "react";
import { Link } from "react-router";

import { useCanWrite } from "../api/access";
import type { Catalog, Table } from "../api/types";
import { tableLink } from "../shell/links";
import { IconButton } from "../ui/IconButton";
import { JoinDialog } from "./JoinDialog";
import { columnsText } from "./joinText";
import { RemoveJoin } from "./RemoveJoin";

/** Those that lead from a table to its dimensions, and those that lead to it. */
export function Relationships({ table, catalog }: { table: Table; catalog: Catalog }): ReactNode {
  const [adding, setAdding] = useState(false);
  const canWrite = useCanWrite();
  const own = catalog.relationships.filter(({ from_table, to_table }) => [from_table, to_table].includes(table.name));
  const end = (name: string, columns: string[]): ReactNode => (
    <>
      {name !== table.name && (
        <>
          <Link to={tableLink(name)}>{name}</Link>.
        </>
      )}
      {columnsText(columns)}
    </>
  );
  return (
    <section className="relationships" aria-label="Relationships">
      <div className="heading">
        <h3>Relationships</h3>
        {canWrite && <IconButton label="Add a relationship" Icon={Plus} onClick={() => setAdding(true)} />}
      </div>
      {own.length === 0 && <p className="muted">None yet.</p>}
      <ul>
        {own.map((relationship) => (
          <li key={relationship.id} className="heading">
            <span>
              {end(relationship.from_table, relationship.from_columns)} →{" "}
              {end(relationship.to_table, relationship.to_columns)}
            </span>
            <span className="badge">{relationship.origin === "learnt" ? "Learnt" : "Declared"}</span>
            <RemoveJoin relationship={relationship} />
          </li>
        ))}
      </ul>
      {adding && (
        <JoinDialog title="Add a relationship" table={table} tables={catalog.tables} onClose={() => setAdding(false)} />
      )}
    </section>
  );
}
