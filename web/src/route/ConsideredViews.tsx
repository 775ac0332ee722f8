import type { ReactNode } from "react";
import { Link } from "react-router";

import type { Considered, Route } from "../api/types";
import { count, counted } from "../format/quantities";
import { sentence } from "../format/sentence";
import { viewLink } from "../shell/links";
import { Bar } from "../ui/Bar";

const FIRST_SHOWN = 6;

interface Candidate {
  view: string | null;
  rows: number;
}

/** The rows that the query would read on each view, the fewest first, and why the others cannot serve. */
export function ConsideredViews({ route, considered }: { route: Route; considered: Considered[] }): ReactNode {
  const able = considered
    .flatMap(({ view, rows }) => (typeof rows === "number" ? [{ view, rows }] : []))
    .sort((a, b) => Number(b.view === route.view) - Number(a.view === route.view) || a.rows - b.rows);
  const unable = considered.filter(({ rows }) => typeof rows !== "number");
  const lines = (candidates: Candidate[]): ReactNode => (
    <ul className="candidates">
      {candidates.map(({ view, rows }) => (
        <li key={view} aria-current={view === route.view}>
          {view === null ? <span>Base</span> : <Link to={viewLink(view)}>{view}</Link>}
          <Bar value={rows} of={route.base_rows} tone={view !== route.view ? "plain" : view ? "good" : "problem"} />
          <span>{counted(rows, "row")}</span>
        </li>
      ))}
    </ul>
  );
  return (
    <>
      {lines([...able.slice(0, FIRST_SHOWN), { view: null, rows: route.base_rows }])}
      {able.length > FIRST_SHOWN && (
        <details className="more-candidates">
          <summary>{count(able.length - FIRST_SHOWN)} more could serve</summary>
          <div>{lines(able.slice(FIRST_SHOWN))}</div>
        </details>
      )}
      {unable.length > 0 && (
        <details className="more-candidates">
          <summary>{counted(unable.length, "view")} cannot serve</summary>
          <ul className="stack tight">
            {unable.map(({ view, reason }) => (
              <li key={view}>
                <Link to={viewLink(view)}>{view}</Link> {sentence(reason ?? "it cannot serve")}
              </li>
            ))}
          </ul>
        </details>
      )}
    </>
  );
}
