import { type ReactNode, useMemo } from "react";

import type { Result } from "../api/queries";
import { counted, duration, ratio } from "../format/quantities";
import { Bar } from "../ui/Bar";
import { Notice } from "../ui/Notice";
import { type Agreement, agreementOf } from "./agreement";

const VERDICTS: Record<Agreement, string> = {
  same: "The same answer",
  rounding: "The same answer, but for the last digits of floats",
  different: "The answers differ",
};

export function Comparison({ routed, onBase }: { routed: Result; onBase: Result }): ReactNode {
  const agreement = useMemo(() => agreementOf(routed, onBase), [routed, onBase]);
  const speedUp = onBase.elapsed_ms / Math.max(routed.elapsed_ms, 0.001);
  const slowest = Math.max(onBase.elapsed_ms, routed.elapsed_ms);
  return (
    <Notice tone={agreement === "different" ? "warning" : "good"}>
      <div className="comparison">
        <p>
          <strong>{VERDICTS[agreement]}</strong>
          {agreement === "different"
            ? `: the base tables give ${counted(onBase.rows.length, "row")}. A table may have changed since, or the ` +
              "query may depend on the clock, on chance, or on a LIMIT among ties."
            : `, ${speedUp >= 1 ? `${ratio(speedUp)} as fast as` : "though slower than"} the base tables.`}
        </p>
        <ul className="candidates">
          <li>
            <span>Views</span>
            <Bar value={routed.elapsed_ms} of={slowest} />
            <span>{duration(routed.elapsed_ms)}</span>
          </li>
          <li>
            <span>Base</span>
            <Bar value={onBase.elapsed_ms} of={slowest} tone="plain" />
            <span>{duration(onBase.elapsed_ms)}</span>
          </li>
        </ul>
      </div>
    </Notice>
  );
}
