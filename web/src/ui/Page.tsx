import { type ReactNode, useEffect } from "react";

function useTitle(title: string): void {
  useEffect(() => {
    document.title = `${title} · Tessera`;
  }, [title]);
}

interface PageProps {
  title: string;
  summary?: ReactNode;
  actions?: ReactNode;
  children: ReactNode;
}

export function Page({ title, summary, actions, children }: PageProps): ReactNode {
  useTitle(title);
  return (
    <div className="page">
      <div className="heading">
        <div>
          <h1>{title}</h1>
          {summary && <p className="muted">{summary}</p>}
        </div>
        {actions}
      </div>
      {children}
    </div>
  );
}

interface WorkbenchProps {
  title: string;
  panelLabel: string;
  panel: ReactNode;
  children: ReactNode;
}

/** A page that fills the window, with a panel on its left. */
export function Workbench({ title, panelLabel, panel, children }: WorkbenchProps): ReactNode {
  useTitle(title);
  return (
    <div className="workbench">
      <h1 className="unseen">{title}</h1>
      <aside aria-label={panelLabel}>{panel}</aside>
      <div>{children}</div>
    </div>
  );
}
