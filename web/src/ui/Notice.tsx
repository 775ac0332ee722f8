import { CircleAlert, CircleCheck, Info, TriangleAlert } from "lucide-react";
import type { ReactNode } from "react";

import { ApiError } from "../api/client";
import { sentence } from "../format/sentence";

const ICONS = { info: Info, good: CircleCheck, warning: TriangleAlert, error: CircleAlert };

interface Props {
  tone: keyof typeof ICONS;
  action?: ReactNode;
  children: ReactNode;
}

export function Notice({ tone, action, children }: Props): ReactNode {
  const Icon = ICONS[tone];
  return (
    <div className={`notice ${tone}`} role={tone === "error" ? "alert" : "status"}>
      <Icon aria-hidden />
      <div>{children}</div>
      {action}
    </div>
  );
}

/** The server's messages put options and commands in backticks. */
function withCode(message: string): ReactNode {
  return message.split(/`([^`\n]+)`/).map((part, index) => (index % 2 === 1 ? <code key={index}>{part}</code> : part));
}

export function ErrorNotice({ error, onRetry }: { error: Error | null; onRetry?: () => void }): ReactNode {
  if (!error) return null;
  const retry = onRetry && (
    <button className="button" onClick={onRetry}>
      Try again
    </button>
  );
  // Someone asked for that, so nothing went wrong.
  const cancelled = error instanceof ApiError && error.code === "cancelled";
  return (
    <Notice tone={cancelled ? "info" : "error"} action={retry}>
      <p>{withCode(sentence(error.message))}</p>
      {error instanceof ApiError && error.hint && <p className="muted">{withCode(error.hint)}</p>}
    </Notice>
  );
}

export function Warnings({ warnings = [] }: { warnings?: string[] }): ReactNode {
  if (warnings.length === 0) return null;
  return (
    <Notice tone="warning">
      {warnings.map((warning, index) => (
        <p key={index}>{withCode(sentence(warning))}</p>
      ))}
    </Notice>
  );
}
