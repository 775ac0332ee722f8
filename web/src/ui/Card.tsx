import { type ReactNode, useId } from "react";

interface Props {
  title: string;
  summary?: ReactNode;
  actions?: ReactNode;
  children: ReactNode;
}

export function Card({ title, summary, actions, children }: Props): ReactNode {
  const titleId = useId();
  return (
    <section className="card" aria-labelledby={titleId}>
      <div className="heading">
        <div>
          <h2 id={titleId}>{title}</h2>
          {summary && <p className="muted small">{summary}</p>}
        </div>
        {actions}
      </div>
      {children}
    </section>
  );
}
