import { X } from "lucide-react";
import { type ReactNode, useState } from "react";

import { useCanWrite } from "../api/access";
import { removeRelationship } from "../api/relationships";
import { useChange } from "../api/state";
import type { Relationship } from "../api/types";
import { Dialog } from "../ui/Dialog";
import { IconButton } from "../ui/IconButton";
import { ErrorNotice } from "../ui/Notice";
import { joinText } from "./joinText";

/** Asks before it removes a relationship. Readers are not offered it. */
export function RemoveJoin({ relationship }: { relationship: Relationship }): ReactNode {
  const [asking, setAsking] = useState(false);
  const removing = useChange(() => removeRelationship(relationship));
  const close = (): void => setAsking(false);
  if (!useCanWrite()) return null;
  return (
    <>
      <IconButton label={`Remove ${joinText(relationship)}`} Icon={X} onClick={() => setAsking(true)} />
      {asking && (
        <Dialog title="Remove this relationship?" onClose={close}>
          <code>{joinText(relationship)}</code>
          <p>
            It goes for everyone, and queries will not teach it again. Pivots that use it stop working. No row changes.
          </p>
          <ErrorNotice error={removing.error} />
          <div className="row end">
            <button className="button" onClick={close}>
              Keep it
            </button>
            <button
              className="button danger"
              disabled={removing.isPending}
              onClick={() => removing.mutate(undefined, { onSuccess: close })}
            >
              Remove it
            </button>
          </div>
        </Dialog>
      )}
    </>
  );
}
