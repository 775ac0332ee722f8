import type { ReactNode } from "react";

import { useChange } from "../api/state";
import { cancelStatement } from "../api/statements";
import type { Statement } from "../api/types";
import { SqlText } from "../sql/SqlText";
import { Dialog } from "../ui/Dialog";
import { ErrorNotice, Notice } from "../ui/Notice";

/** Asks first, since rows move under the pointer and the statement may be someone else's. */
export function CancelDialog({ statement, onClose }: { statement: Statement; onClose: () => void }): ReactNode {
  const cancelling = useChange(() => cancelStatement(statement.id));
  const outcome = cancelling.data;
  const tooLate = outcome === "committing" || outcome === "ended";
  const cancel = (): void =>
    cancelling.mutate(undefined, { onSuccess: (result) => result === "cancelled" && onClose() });
  return (
    <Dialog title="Cancel this statement?" onClose={onClose}>
      <div className="statement-quote" role="group" aria-label="SQL" tabIndex={0}>
        <SqlText sql={statement.sql} layout="block" />
      </div>
      <ErrorNotice error={cancelling.error} />
      {outcome === "committing" && (
        <Notice tone="warning">Too late to cancel. The write had begun to commit, so it goes through.</Notice>
      )}
      {outcome === "ended" && <Notice tone="info">It had already ended.</Notice>}
      <div className="row end">
        {tooLate ? (
          // The key makes it a new element, which takes the focus from the button that goes.
          <button key="done" className="button" autoFocus onClick={onClose}>
            Done
          </button>
        ) : (
          <>
            <button className="button" disabled={cancelling.isPending} onClick={onClose}>
              Let it run
            </button>
            <button className="button danger" disabled={cancelling.isPending} onClick={cancel}>
              Cancel it
            </button>
          </>
        )}
      </div>
    </Dialog>
  );
}
