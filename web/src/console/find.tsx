// Finds text in what the terminal holds.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { focusOnce, onSubmit } from "../ui/form";
import { Icon } from "../ui/icon";
import type { ConsoleTerminal } from "./terminal";

export function Find(props: { terminal: ConsoleTerminal; onClose: () => void }): VNode {
  const [isMissing, setMissing] = useState(false);
  const submit = onSubmit(({ text = "", way }) =>
    setMissing(!props.terminal.find(text, way === "down")),
  );
  const onKeyDown = ({ key }: KeyboardEvent): void => {
    if (key === "Escape") props.onClose();
  };
  return (
    <form class="banner" onSubmit={submit} onKeyDown={onKeyDown}>
      <input name="text" aria-label="Find" placeholder="Find" required ref={focusOnce} />
      <button name="way" value="up" aria-label="Earlier">
        <Icon name="up" />
      </button>
      <button name="way" value="down" aria-label="Later">
        <Icon name="down" />
      </button>
      <span role="status">{isMissing && "Not found"}</span>
      <button type="button" class="quiet" aria-label="Close" onClick={props.onClose}>
        <Icon name="close" />
      </button>
    </form>
  );
}
