import "./running.css";

import { type ReactNode, useState } from "react";

import { useIsAdmin, useSeesAllSql } from "../api/access";
import { useStatements } from "../api/state";
import type { Statement } from "../api/types";
import { Card } from "../ui/Card";
import { ErrorNotice } from "../ui/Notice";
import { CancelDialog } from "./CancelDialog";
import { StatementTable } from "./StatementTable";

export function RunningNow(): ReactNode {
  const { data: statements, error, isPending, refetch } = useStatements();
  const isAdmin = useIsAdmin();
  // Kept here, so that the dialog outlasts the statement's row.
  const [chosen, setChosen] = useState<Statement | null>(null);
  const idle = statements?.length === 0;
  const nothing = useSeesAllSql() ? "No statement is running." : "None of your statements is running.";
  return (
    <Card title="Running now" summary={isPending ? "Loading…" : idle && !error && nothing}>
      <ErrorNotice error={error} onRetry={() => void refetch()} />
      {statements && !idle && <StatementTable statements={statements} onCancel={isAdmin ? setChosen : undefined} />}
      {chosen && <CancelDialog key={chosen.id} statement={chosen} onClose={() => setChosen(null)} />}
    </Card>
  );
}
