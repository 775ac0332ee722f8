import "../../route/route.css";

import { SquareTerminal } from "lucide-react";
import type { ReactNode } from "react";
import { Link } from "react-router";

import { counted, duration } from "../../format/quantities";
import { RouteSummary } from "../../route/RouteSummary";
import { queryLink } from "../../shell/links";
import type { SqlSettings } from "../../sql/settings";
import { SqlText } from "../../sql/SqlText";
import { Dialog } from "../../ui/Dialog";
import type { Outcome } from "./answer";

interface Props {
  title: string;
  sql: string;
  settings: SqlSettings;
  outcome: Outcome;
  onClose: () => void;
}

export function SqlDialog({ title, sql, settings, outcome, onClose }: Props): ReactNode {
  return (
    <Dialog title={`SQL and route of ${title}`} onClose={onClose}>
      <div className="stack board-wide">
        <SqlText sql={sql} layout="block" />
        {outcome.routes.map((route, index) => (
          <RouteSummary key={index} route={route} pinnable={undefined} />
        ))}
        <div className="row end">
          <span className="muted grow">
            {counted(outcome.answer.rows.length, "row")} in {duration(outcome.elapsed_ms)}
          </span>
          <Link className="button" to={queryLink(sql, settings)}>
            <SquareTerminal aria-hidden />
            Open in the editor
          </Link>
        </div>
      </div>
    </Dialog>
  );
}
