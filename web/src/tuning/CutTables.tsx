import type { ReactNode } from "react";

import type { Decision } from "../api/types";
import { count } from "../format/quantities";
import { DataTable } from "../ui/DataTable";
import { Names } from "../ui/Names";

/** The tables whose rows a re-selection puts in the order of their filters. */
export function CutTables({ decision: { tables } }: { decision: Decision }): ReactNode {
  return (
    tables.length > 0 && (
      <DataTable
        label="Tables cut into fragments"
        rows={tables}
        columns={[
          { header: "Table", cell: ({ table }) => table },
          { header: "Cut along", kind: "wide", cell: ({ attributes }) => <Names names={attributes} /> },
          { header: "Fragments", kind: "numeric", cell: ({ fragments }) => count(fragments) },
          { header: "Rows before", kind: "numeric", cell: ({ predicted_rows_before }) => count(predicted_rows_before) },
          { header: "Rows after", kind: "numeric", cell: ({ predicted_rows_after }) => count(predicted_rows_after) },
        ]}
      />
    )
  );
}
