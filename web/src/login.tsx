// The form for a name and a password, or for a token.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { call, type Login, reasonOf } from "./api";
import { focusOnce, onSubmit } from "./ui/form";

interface Props {
  onLogin: (login: Login) => void;
  isLinkSpent: boolean;
}

const SPENT = "This link works only once. Start the demo again to get a new one.";

export function LoginForm({ onLogin, isLinkSpent }: Props): VNode {
  const [fault, setFault] = useState(isLinkSpent ? SPENT : "");
  const [isWaiting, setWaiting] = useState(false);
  const [hasToken, setHasToken] = useState(false);
  const submit = onSubmit((fields) => {
    setFault("");
    setWaiting(true);
    call<Login>("POST", "session", fields).then(onLogin, (error: unknown) => {
      setFault(reasonOf(error));
      setWaiting(false);
    });
  });
  return (
    <form class="login" onSubmit={submit}>
      <h1 class="brand">
        <img src="icon.svg" alt="" /> rackline
      </h1>
      <p class="muted">Log in to the consoles on {location.hostname}.</p>
      {hasToken ? (
        <label key="token">
          Token
          <input name="token" type="password" autocomplete="off" required ref={focusOnce} />
        </label>
      ) : (
        <>
          <label>
            User
            <input
              name="user"
              autocomplete="username"
              autocapitalize="none"
              required
              ref={focusOnce}
            />
          </label>
          <label>
            Password
            <input name="password" type="password" autocomplete="current-password" required />
          </label>
        </>
      )}
      {fault && (
        <p class="fault" role="alert">
          {fault}
        </p>
      )}
      <button class="primary" disabled={isWaiting}>
        {isWaiting ? "Checking…" : "Log in"}
      </button>
      <button type="button" class="quiet" onClick={() => setHasToken(!hasToken)}>
        {hasToken ? "Use a password" : "Use a token"}
      </button>
    </form>
  );
}
