import { type ReactNode, useState } from "react";

import { useCanWrite } from "../api/access";
import type { Table } from "../api/types";
import { JoinDialog } from "../data/JoinDialog";
import { joinText } from "../data/joinText";
import { RemoveJoin } from "../data/RemoveJoin";
import { Shelf } from "./Shelves";
import type { Star } from "./star";

const TITLE = "Join a dimension";

export function Dimensions({ star, tables }: { star: Star; tables: Table[] }): ReactNode {
  const [joining, setJoining] = useState(false);
  const canWrite = useCanWrite();
  const isAlone = star.sources.length === 1;
  if (isAlone && tables.length === 1) return null;
  return (
    <Shelf title="Dimensions" addLabel={TITLE} onAdd={canWrite ? () => setJoining(true) : undefined}>
      {isAlone && <p className="muted">None is known yet.{canWrite && " Join one to use its columns."}</p>}
      {star.sources.map(
        ({ alias, join }) =>
          join && (
            <div key={alias} className="chip dimension">
              <span className="ellipsis grow" title={joinText(join.relationship)}>
                {alias}
              </span>
              <RemoveJoin relationship={join.relationship} />
            </div>
          ),
      )}
      {joining && (
        <JoinDialog title={TITLE} table={star.fact.table} tables={tables} onClose={() => setJoining(false)} />
      )}
    </Shelf>
  );
}
