import { useMutation } from "@tanstack/react-query";
import { Trash2 } from "lucide-react";
import { type ReactNode, useState } from "react";
import { flushSync } from "react-dom";

import { refreshState } from "../api/cache";
import { Dialog } from "./Dialog";
import { ErrorNotice } from "./Notice";

interface Props {
  subject: string;
  consequence: string;
  drop: () => Promise<unknown>;
  onDropped: () => void;
}

/** Asks before it drops. */
export function DropButton({ subject, consequence, drop, onDropped }: Props): ReactNode {
  const [asking, setAsking] = useState(false);
  const dropping = useMutation({
    mutationFn: drop,
    onSuccess() {
      // The page moves on first, so that nothing asks for what is gone.
      flushSync(onDropped);
      void refreshState();
    },
  });
  return (
    <>
      <button className="button danger" onClick={() => setAsking(true)}>
        <Trash2 aria-hidden />
        Drop
      </button>
      {asking && (
        <Dialog title={`Drop ${subject}?`} onClose={() => setAsking(false)}>
          <p>{consequence}</p>
          <ErrorNotice error={dropping.error} />
          <div className="row end">
            <button className="button" onClick={() => setAsking(false)}>
              Keep it
            </button>
            <button className="button danger" disabled={dropping.isPending} onClick={() => dropping.mutate()}>
              Drop it
            </button>
          </div>
        </Dialog>
      )}
    </>
  );
}
