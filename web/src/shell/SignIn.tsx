import { useMutation } from "@tanstack/react-query";
import { type ReactNode, useState } from "react";

import { signIn } from "../api/access";
import { ErrorNotice } from "../ui/Notice";
import logo from "./logo.svg";

export function SignIn(): ReactNode {
  const [secret, setSecret] = useState("");
  const attempt = useMutation({ mutationFn: signIn });
  return (
    <form
      className="card sign-in stack"
      onSubmit={(event) => {
        event.preventDefault();
        attempt.mutate(secret.trim());
      }}
    >
      <h1 className="brand">
        <img src={logo} alt="" width={24} height={24} />
        Tessera
      </h1>
      <p className="muted">
        This server needs a token: its own <code>--token</code>, or one that an admin made for you. The browser keeps it
        until you sign out.
      </p>
      <label className="field">
        Token
        <input type="password" required autoFocus value={secret} onChange={(event) => setSecret(event.target.value)} />
      </label>
      <ErrorNotice error={attempt.error} />
      <button className="button primary" disabled={attempt.isPending}>
        Sign in
      </button>
    </form>
  );
}
