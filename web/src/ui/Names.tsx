import type { ReactNode } from "react";

/** Attributes or measures, as chips. */
export function Names({ names, none = "No attributes" }: { names: string[]; none?: string }): ReactNode {
  if (names.length === 0) return <span className="muted">{none}</span>;
  return (
    <span className="names">
      {names.map((name, index) => (
        <code key={index}>{name}</code>
      ))}
    </span>
  );
}
