import { ArrowDownRight, ArrowUpRight, Split } from "lucide-react";
import type { ReactNode } from "react";

import { approximate } from "../../format/cells";
import { periodLabel } from "../calendar";
import { changeText, hasDrivers, measureOf } from "../measures";
import { tileFigures, type TileProps } from "./answer";

export function NumberTile(props: TileProps): ReactNode {
  const { tile, answer, actions, saved } = props;
  const { previous } = answer;
  return (
    <dl className="board-numbers">
      {tileFigures(props).map(({ label, full, short }, index) => {
        const name = tile.measures?.[index] ?? "";
        const measure = measureOf(props, name);
        const now = answer.rows[0]?.[index] ?? null;
        const before = previous?.rows[0]?.[index] ?? null;
        const change = changeText(approximate(now), approximate(before), measure.format);
        return (
          <div key={index}>
            <dt>
              <span className="ellipsis">{label}</span>
              {saved && hasDrivers(measure) && (
                <button className="board-why" title={`What drives ${label}?`} onClick={() => actions.showDrivers(name)}>
                  <Split aria-hidden />
                  <span>What drives this?</span>
                </button>
              )}
            </dt>
            <dd className="value" title={full(now)}>
              {short(now)}
            </dd>
            {previous && (
              <dd className="change small" title={`The previous period is ${periodLabel(previous.from, previous.to)}`}>
                {change?.startsWith("+") && <ArrowUpRight aria-hidden />}
                {change?.startsWith("-") && <ArrowDownRight aria-hidden />}
                {change && <strong>{change} </strong>}
                <span className="muted">
                  {before === null ? "Nothing in the period before" : `from ${short(before)}`}
                </span>
              </dd>
            )}
          </div>
        );
      })}
    </dl>
  );
}
