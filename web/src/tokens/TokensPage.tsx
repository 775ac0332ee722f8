import "./tokens.css";

import { type ReactNode, useState } from "react";

import { useAccess } from "../api/access";
import { useChange } from "../api/state";
import { Card } from "../ui/Card";
import { Loaded } from "../ui/Loaded";
import { ErrorNotice, Notice } from "../ui/Notice";
import { Page } from "../ui/Page";
import { Select } from "../ui/Select";
import { ExpirySelect } from "./ExpirySelect";
import { createToken, type Role, useTokens } from "./requests";
import { Secret } from "./Secret";
import { TokenList } from "./TokenList";

const ROLES: Record<Role, string> = {
  reader: "A reader runs queries and opens boards, and does not see other people's SQL.",
  writer: "A writer also loads and changes data, mines, and edits boards.",
  admin: "An admin also steers the tuner, cancels statements, and makes and revokes tokens.",
};

export function TokensPage(): ReactNode {
  const tokens = useTokens();
  const isOpenServer = useAccess().data?.token_required === false;
  const [name, setName] = useState("");
  const [role, setRole] = useState<Role>("reader");
  const [expires, setExpires] = useState<string>();
  const making = useChange(() => createToken({ name: name.trim(), role, expires }));
  const made = tokens.data?.some((token) => token.name === making.data?.name) ? making.data : undefined;
  return (
    <Page
      title="Tokens"
      summary="Each works in the dashboard, the API and on the PostgreSQL port, until it is revoked."
    >
      {isOpenServer && (
        <Notice tone="warning">
          This server runs without <code>--token</code>, so anyone who can reach it is an admin.
        </Notice>
      )}
      <Card title="New token" summary={ROLES[role]}>
        <form
          className="token-form"
          onSubmit={(event) => {
            event.preventDefault();
            making.mutate(undefined, { onSuccess: () => setName("") });
          }}
        >
          <label className="field">
            Name
            <input required value={name} onChange={(event) => setName(event.target.value)} />
          </label>
          <Select label="Role" options={Object.keys(ROLES) as Role[]} value={role} onChange={setRole} />
          <ExpirySelect value={expires} onChange={setExpires} />
          <button className="button primary" disabled={making.isPending}>
            Make a token
          </button>
        </form>
        <ErrorNotice error={making.error} />
        {made && <Secret key={made.token} label="Secret" text={made.token} />}
      </Card>
      <Card title="All tokens" summary="A link to one board is made with Share, on that board.">
        <Loaded query={tokens}>{(all) => <TokenList label="Tokens" tokens={all} />}</Loaded>
      </Card>
    </Page>
  );
}
