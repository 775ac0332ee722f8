import "./boards.css";

import type { ReactNode } from "react";
import { Link, useParams } from "react-router";

import { useIsGuest } from "../api/access";
import { ApiError } from "../api/client";
import { Empty } from "../ui/Empty";
import { Loaded } from "../ui/Loaded";
import { Page } from "../ui/Page";
import { BoardView } from "./BoardView";
import { BoardEditor } from "./editing/BoardEditor";
import { draftOf, useDraft } from "./editing/draft";
import { useBoard } from "./requests";

export function BoardPage(): ReactNode {
  const { name = "" } = useParams();
  const query = useBoard(name);
  const [draft, setDraft] = useDraft(name);
  const isGuest = useIsGuest();
  const board = query.data;
  if (draft) return <BoardEditor name={name} saved={board} draft={draft} onChange={setDraft} />;
  if (query.error instanceof ApiError && query.error.code === "not_found") {
    return (
      <Page title={name}>
        <Empty title="There is no board at this link">{!isGuest && <Link to="/boards">See all boards</Link>}</Empty>
      </Page>
    );
  }
  if (board) return <BoardView name={name} board={board} onEdit={() => setDraft(draftOf(board))} />;
  return (
    <Page title={name}>
      <Loaded query={query}>{() => null}</Loaded>
    </Page>
  );
}
