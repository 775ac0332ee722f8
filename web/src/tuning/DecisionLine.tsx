import type { ReactNode } from "react";

import type { Decision } from "../api/types";
import { moment } from "../format/quantities";
import { sentence } from "../format/sentence";
import { changeText, gainText } from "./decisionText";

export function DecisionLine({ decision }: { decision: Decision }): ReactNode {
  return (
    <span className="decision-line">
      <strong>{changeText(decision)}</strong>
      <span>{gainText(decision)}</span>
      <span className="muted small ellipsis">{sentence(decision.trigger)}</span>
      <time className="muted small" dateTime={decision.time}>
        {moment(decision.time)}
      </time>
    </span>
  );
}
