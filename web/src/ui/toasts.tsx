// Short messages on how a command went.

import type { VNode } from "preact";
import { useLayoutEffect, useState } from "preact/hooks";
import { Icon } from "./icon";

interface Toast {
  text: string;
  isFault: boolean;
}

const SHOWN_FOR = 6000;
let show: ((toast: Toast) => void) | undefined;

/** A fault stays until it is dismissed. */
export function toast(text: string, isFault = false): void {
  show?.({ text, isFault });
}

export function Toasts(): VNode {
  const [toasts, setToasts] = useState<Toast[]>([]);
  const dismiss = (gone: Toast): void => setToasts((all) => all.filter((it) => it !== gone));
  useLayoutEffect(() => {
    show = (added) => {
      setToasts((all) => [...all.slice(-2), added]);
      if (!added.isFault) setTimeout(() => dismiss(added), SHOWN_FOR);
    };
  }, []);
  return (
    <div class="toasts" aria-live="polite">
      {toasts.map((it) => (
        <div key={it} class={it.isFault ? "toast fault" : "toast"}>
          <span>{it.text}</span>
          <button class="quiet" aria-label="Dismiss" onClick={() => dismiss(it)}>
            <Icon name="close" />
          </button>
        </div>
      ))}
    </div>
  );
}
