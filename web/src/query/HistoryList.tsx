import type { ReactNode } from "react";
import { Link } from "react-router";

import { useStore } from "../browser/store";
import { duration, moment } from "../format/quantities";
import { queryLink } from "../shell/links";
import { settingsOf } from "../sql/settings";
import { SqlText } from "../sql/SqlText";
import { history } from "./runs";

export function HistoryList(): ReactNode {
  const entries = useStore(history);
  if (entries.length === 0) return <p className="muted">Queries that you run in this browser appear here.</p>;
  return (
    <>
      <ul className="history" aria-label="History">
        {entries.map(({ sql, settings = {}, time, milliseconds }) => (
          <li key={sql}>
            <Link to={queryLink(sql, settingsOf(settings))}>
              <SqlText sql={sql} layout="clipped" />
              <span className="muted small">
                {moment(time)} · {milliseconds === null ? "no result" : duration(milliseconds)}
              </span>
            </Link>
          </li>
        ))}
      </ul>
      <button className="button" onClick={() => history.set([])}>
        Clear the history
      </button>
    </>
  );
}
