import "./sql.css";

import { highlightCode } from "@lezer/highlight";
import { memo, type ReactNode } from "react";

import { dialect, highlighter } from "./dialect";

/** Past this length, colour is not worth the parse. */
const MOST_COLOURED = 10_000;

interface Props {
  sql: string;
  /** `block` keeps its lines, and `clipped` shows the first two. */
  layout?: "inline" | "block" | "clipped";
}

export const SqlText = memo(function SqlText({ sql, layout = "inline" }: Props): ReactNode {
  const head = sql.slice(0, MOST_COLOURED);
  const parts: ReactNode[] = [];
  const putText = (text: string, classes: string): void => {
    parts.push(
      classes ? (
        <span key={parts.length} className={classes}>
          {text}
        </span>
      ) : (
        text
      ),
    );
  };
  highlightCode(head, dialect.language.parser.parse(head), highlighter, putText, () => parts.push("\n"));
  return (
    <code className={`sql sql-${layout}`}>
      {parts}
      {sql.slice(MOST_COLOURED)}
    </code>
  );
});
