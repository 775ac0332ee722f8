import type { ReactNode } from "react";
import { Link } from "react-router";

import { useDecisions } from "../api/state";
import { decisionLink } from "../shell/links";
import { DecisionLine } from "../tuning/DecisionLine";
import { Card } from "../ui/Card";
import { Empty } from "../ui/Empty";
import { Loaded } from "../ui/Loaded";

const MOST_SHOWN = 5;

export function RecentDecisions(): ReactNode {
  return (
    <Card title="Recent tuning decisions" actions={<Link to="/tuning">All decisions</Link>}>
      <Loaded query={useDecisions()}>
        {(decisions) =>
          decisions.length === 0 ? (
            <Empty title="No decisions yet">
              <p>Tuning builds views once queries repeat.</p>
            </Empty>
          ) : (
            <ul className="list">
              {decisions.slice(0, MOST_SHOWN).map((decision) => (
                <li key={decision.time}>
                  <Link className="plain-link" to={decisionLink(decision.time)}>
                    <DecisionLine decision={decision} />
                  </Link>
                </li>
              ))}
            </ul>
          )
        }
      </Loaded>
    </Card>
  );
}
