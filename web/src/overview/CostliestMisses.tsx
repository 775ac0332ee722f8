import type { ReactNode } from "react";
import { Link } from "react-router";

import { useMisses } from "../api/state";
import { compact } from "../format/quantities";
import { Card } from "../ui/Card";
import { Empty } from "../ui/Empty";
import { Loaded } from "../ui/Loaded";
import { reasonText } from "../workload/reason";
import { ShapeLink } from "../workload/ShapeLink";

const MOST_SHOWN = 4;

export function CostliestMisses(): ReactNode {
  return (
    <Card title="Costliest misses" actions={<Link to="/workload?show=Misses">All misses</Link>}>
      <Loaded query={useMisses()}>
        {(misses) =>
          misses.length === 0 ? (
            <Empty title="No misses">
              <p>No shape in the workload lacks a view.</p>
            </Empty>
          ) : (
            <ul className="list">
              {misses.slice(0, MOST_SHOWN).map((shape) => (
                <li key={shape.id} className="miss">
                  <ShapeLink shape={shape} />
                  <span className="badge problem">Cost {compact(Math.round(shape.cost))}</span>
                  <p className="muted small">{reasonText(shape.reason ?? "no view serves it")}</p>
                </li>
              ))}
            </ul>
          )
        }
      </Loaded>
    </Card>
  );
}
