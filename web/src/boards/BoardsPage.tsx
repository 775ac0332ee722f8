import "./boards.css";

import { Trash2 } from "lucide-react";
import { type ReactNode, useState } from "react";
import { Link } from "react-router";

import { useCanWrite } from "../api/access";
import { useCatalog, useChange } from "../api/state";
import type { Catalog, Table } from "../api/types";
import { counted, moment } from "../format/quantities";
import { Card } from "../ui/Card";
import { Dialog } from "../ui/Dialog";
import { Empty } from "../ui/Empty";
import { IconButton } from "../ui/IconButton";
import { Loaded } from "../ui/Loaded";
import { ErrorNotice } from "../ui/Notice";
import { Page } from "../ui/Page";
import { boardLink } from "./link";
import { ProposeBoard } from "./ProposeBoard";
import { deleteBoard, useBoards } from "./requests";
import type { BoardSummary } from "./types";

export function BoardsPage(): ReactNode {
  const boards = useBoards();
  const canWrite = useCanWrite();
  const [doomed, setDoomed] = useState<BoardSummary>();
  return (
    <Page title="Boards" summary="Charts that filter each other. Tessera builds views for each board that is saved.">
      <Loaded query={boards}>
        {(list) =>
          list.length === 0 ? (
            <Empty title="There are no boards yet">
              <p>{canWrite ? "Make one from a table below." : "Making one needs a token that may write."}</p>
            </Empty>
          ) : (
            <ul className="board-list" aria-label="Boards">
              {list.map((board) => (
                <li key={board.name} className="card">
                  <div className="heading">
                    <h2>
                      <Link className="plain-link" to={boardLink(board.name)}>
                        {board.title ?? board.name}
                      </Link>
                    </h2>
                    {canWrite && (
                      <IconButton label={`Delete ${board.name}`} Icon={Trash2} onClick={() => setDoomed(board)} />
                    )}
                  </div>
                  {board.description && <p>{board.description}</p>}
                  <p className="muted small">
                    {board.name} · {counted(board.tiles, "tile")} · saved {moment(board.updated)}
                  </p>
                </li>
              ))}
            </ul>
          )
        }
      </Loaded>
      {canWrite && <NewBoard />}
      {doomed && <DeleteDialog name={doomed.name} onClose={() => setDoomed(undefined)} />}
    </Page>
  );
}

/** Tables that no other refers to come first, as the likely facts, and the largest of them on top. */
function factsFirst({ tables, relationships }: Catalog): (Table & { isDimension: boolean })[] {
  return tables
    .map((table) => ({ ...table, isDimension: relationships.some(({ to_table }) => to_table === table.name) }))
    .sort((a, b) => Number(a.isDimension) - Number(b.isDimension) || b.rows - a.rows);
}

function NewBoard(): ReactNode {
  return (
    <Card
      title="New board"
      summary="Tessera proposes one from a table's columns and relationships. Edit it afterwards."
    >
      <Loaded query={useCatalog()}>
        {(catalog) =>
          catalog.tables.length === 0 ? (
            <Empty title="There are no tables yet">
              <Link to="/data">Load a file</Link>
            </Empty>
          ) : (
            <ul className="list" aria-label="Tables">
              {factsFirst(catalog).map(({ name, rows, isDimension }) => (
                <li key={name} className="heading">
                  <p>
                    <strong>{name}</strong>{" "}
                    <span className="muted">
                      {counted(rows, "row")}
                      {isDimension && ", a dimension"}
                    </span>
                  </p>
                  <ProposeBoard table={name} />
                </li>
              ))}
            </ul>
          )
        }
      </Loaded>
    </Card>
  );
}

function DeleteDialog({ name, onClose }: { name: string; onClose: () => void }): ReactNode {
  const deleting = useChange(() => deleteBoard(name));
  return (
    <Dialog title={`Delete ${name}?`} onClose={onClose}>
      <p>The board goes for everyone, and its links stop working. Its tables stay.</p>
      <ErrorNotice error={deleting.error} />
      <div className="row end">
        <button className="button" onClick={onClose}>
          Keep it
        </button>
        <button
          className="button danger"
          disabled={deleting.isPending}
          onClick={() => deleting.mutate(undefined, { onSuccess: onClose })}
        >
          Delete it
        </button>
      </div>
    </Dialog>
  );
}
