import { useMutation } from "@tanstack/react-query";
import { LayoutDashboard } from "lucide-react";
import type { ReactNode } from "react";
import { useNavigate } from "react-router";

import { useCanWrite } from "../api/access";
import { Dialog } from "../ui/Dialog";
import { ErrorNotice } from "../ui/Notice";
import { createBoard } from "./createBoard";
import { boardLink } from "./link";
import { proposeBoard } from "./requests";

interface Props {
  /** The table's name, as the catalog gives it. */
  table: string;
  label?: string;
}

/** Saves the board that the server proposes for a table, and opens it. Readers are not offered it. */
export function ProposeBoard({ table, label = "Make a board" }: Props): ReactNode {
  const navigate = useNavigate();
  const proposing = useMutation({
    mutationFn: async () => createBoard({ title: table, ...(await proposeBoard(table)) }),
  });
  if (!useCanWrite()) return null;
  return (
    <>
      <button
        className="button"
        disabled={proposing.isPending}
        onClick={() => proposing.mutate(undefined, { onSuccess: (name) => void navigate(boardLink(name)) })}
      >
        <LayoutDashboard aria-hidden />
        {proposing.isPending ? "Making a board…" : label}
      </button>
      {proposing.error && (
        <Dialog title={`No board was made for ${table}`} onClose={proposing.reset}>
          <ErrorNotice error={proposing.error} />
        </Dialog>
      )}
    </>
  );
}
