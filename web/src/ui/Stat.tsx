import type { ReactNode } from "react";

interface Props {
  label: string;
  value: ReactNode;
  bar?: ReactNode;
  note?: ReactNode;
}

/** One figure in a `<dl className="stats">`. */
export function Stat({ label, value, bar, note }: Props): ReactNode {
  return (
    <div>
      <dt>{label}</dt>
      <dd className="value">{value}</dd>
      {bar && <dd>{bar}</dd>}
      {note && <dd className="muted small">{note}</dd>}
    </div>
  );
}
