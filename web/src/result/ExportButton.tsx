import { useMutation } from "@tanstack/react-query";
import { Download } from "lucide-react";
import type { ReactNode } from "react";

import { exportCsv } from "../api/queries";
import type { SqlSettings } from "../sql/settings";
import { Dialog } from "../ui/Dialog";
import { ErrorNotice } from "../ui/Notice";

interface Props {
  sql: string;
  settings: SqlSettings;
  fileName: string;
}

export function ExportButton({ sql, settings, fileName }: Props): ReactNode {
  const exporting = useMutation({ mutationFn: () => exportCsv(sql, settings, fileName) });
  return (
    <>
      <button className="button" disabled={exporting.isPending} onClick={() => exporting.mutate()}>
        <Download aria-hidden />
        Export CSV
      </button>
      {exporting.error && (
        <Dialog title="The export failed" onClose={exporting.reset}>
          <ErrorNotice error={exporting.error} />
        </Dialog>
      )}
    </>
  );
}
