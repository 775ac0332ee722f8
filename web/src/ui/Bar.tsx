import type { ReactNode } from "react";

interface Props {
  value: number;
  of: number;
  tone?: "good" | "problem" | "plain";
}

/** A picture of a number that is written beside it. Any value above zero stays visible. */
export function Bar({ value, of, tone = "good" }: Props): ReactNode {
  const width = value > 0 && of > 0 ? `max(3px, ${Math.min(100, (100 * value) / of)}%)` : 0;
  return (
    <span className={`bar ${tone}`} aria-hidden>
      <span style={{ width }} />
    </span>
  );
}
