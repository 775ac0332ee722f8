import { Component, type ReactNode } from "react";

import { ErrorNotice } from "../ui/Notice";
import { Page } from "../ui/Page";

interface State {
  error: Error | null;
}

/** Keeps the top bar working when a page throws. */
export class CrashBoundary extends Component<{ children: ReactNode }, State> {
  override state: State = { error: null };

  static getDerivedStateFromError(error: Error): State {
    return { error };
  }

  override render(): ReactNode {
    if (!this.state.error) return this.props.children;
    return (
      <Page title="This page failed">
        <ErrorNotice error={this.state.error} onRetry={() => location.reload()} />
      </Page>
    );
  }
}
