import "./tokens.css";

import { type ReactNode, useState } from "react";

import { useAccess } from "../api/access";
import { useChange } from "../api/state";
import { ErrorNotice } from "../ui/Notice";
import { revokeToken, type Token } from "./requests";

function day(time: string): string {
  return new Date(time).toLocaleDateString(undefined, { dateStyle: "medium" });
}

export function TokenList({ label, tokens }: { label: string; tokens: Token[] }): ReactNode {
  if (tokens.length === 0) return <p className="muted">There are no {label.toLowerCase()} yet.</p>;
  return (
    <ul className="list" aria-label={label}>
      {tokens.map((token) => (
        <TokenLine key={token.name} token={token} />
      ))}
    </ul>
  );
}

function TokenLine({ token: { name, role, board, created, expires } }: { token: Token }): ReactNode {
  const [asking, setAsking] = useState(false);
  const [now] = useState(Date.now);
  const revoking = useChange(() => revokeToken(name));
  const isOwn = useAccess().data?.name === name;
  const expiry = expires && `${Date.parse(expires) <= now ? "expired" : "expires"} ${day(expires)}`;
  return (
    <li className="stack tight">
      <div className="row">
        <div className="grow token-name">
          <strong>{name}</strong> <span className="badge">{board === null ? role : `board ${board}`}</span>
          <p className="muted small">
            Made {day(created)}, {expiry ?? "never expires"}
          </p>
        </div>
        <button
          className="button"
          aria-label={asking ? undefined : `Revoke ${name}`}
          onClick={() => setAsking(!asking)}
        >
          {asking ? "Keep it" : "Revoke"}
        </button>
        {asking && (
          <button className="button danger" disabled={revoking.isPending} onClick={() => revoking.mutate()}>
            {isOwn ? "Revoke it and sign out" : "Revoke it for good"}
          </button>
        )}
      </div>
      <ErrorNotice error={revoking.error} />
    </li>
  );
}
