import { useMutation } from "@tanstack/react-query";
import { Download } from "lucide-react";
import type { ReactNode } from "react";

import { exportCsv } from "../api/queries";
import { Dialog } from "../ui/Dialog";
import { ErrorNotice } from "../ui/Notice";

export function ExportButton({ sql, fileName }: { sql: string; fileName: string }): ReactNode {
  const exporting = useMutation({ mutationFn: () => exportCsv(sql, fileName) });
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
