import { type ReactNode, useState } from "react";

import { useAccess } from "../api/access";
import { useChange } from "../api/state";
import { ExpirySelect } from "../tokens/ExpirySelect";
import { createToken, useTokens } from "../tokens/requests";
import { Secret } from "../tokens/Secret";
import { TokenList } from "../tokens/TokenList";
import { Dialog } from "../ui/Dialog";
import { Loaded } from "../ui/Loaded";
import { ErrorNotice, Notice } from "../ui/Notice";
import { boardLink, type BoardState } from "./link";
import { freeName, slug } from "./names";

export function ShareDialog({
  name,
  state,
  onClose,
}: {
  name: string;
  state: BoardState;
  onClose: () => void;
}): ReactNode {
  const tokens = useTokens();
  const isOpenServer = useAccess().data?.token_required === false;
  const [typed, setTyped] = useState("");
  const [expires, setExpires] = useState<string>();
  const suggested = freeName(`${slug(name, "board").slice(0, 40)}-link`, tokens.data?.map((token) => token.name) ?? []);
  const making = useChange(() =>
    createToken({ name: typed.trim() || suggested, role: "reader", board: name, expires }),
  );
  const made = tokens.data?.some((token) => token.name === making.data?.name) ? making.data : undefined;
  return (
    <Dialog title={`Share ${name}`} onClose={onClose}>
      <div className="stack board-wide">
        <p className="muted">
          A link opens this board and nothing else. It starts with the present filters, but whoever has it can change
          them and see all of the board's data.
        </p>
        {isOpenServer && (
          <Notice tone="warning">
            This server runs without <code>--token</code>, so anyone who can reach it needs no link.
          </Notice>
        )}
        <form
          className="token-form"
          onSubmit={(event) => {
            event.preventDefault();
            making.mutate(undefined, { onSuccess: () => setTyped("") });
          }}
        >
          <label className="field">
            Name of the link
            <input placeholder={suggested} value={typed} onChange={(event) => setTyped(event.target.value)} />
          </label>
          <ExpirySelect value={expires} onChange={setExpires} />
          <button className="button primary" disabled={making.isPending || tokens.isPending}>
            Make a link
          </button>
        </form>
        <ErrorNotice error={making.error} />
        {made && (
          <Secret
            key={made.token}
            label="Link"
            text={`${location.origin}${location.pathname}#${boardLink(name, state, made.token)}`}
          />
        )}
        <Loaded query={tokens}>
          {(all) => <TokenList label="Links" tokens={all.filter(({ board }) => board === name)} />}
        </Loaded>
      </div>
    </Dialog>
  );
}
