import { ChevronDown, ChevronRight } from "lucide-react";
import { type ReactNode, useState } from "react";

import { SqlText } from "../sql/SqlText";
import { IconButton } from "../ui/IconButton";

/** The start of a statement, which opens to show the rest. */
export function StatementSql({ sql }: { sql: string }): ReactNode {
  const [open, setOpen] = useState(false);
  return (
    <div className="statement-sql">
      <IconButton
        label={open ? "Shorten the SQL" : "Expand the SQL"}
        Icon={open ? ChevronDown : ChevronRight}
        onClick={() => setOpen(!open)}
      />
      <SqlText sql={sql} layout={open ? "block" : "clipped"} />
    </div>
  );
}
