// A button that drops a list of choices down.

import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { Icon, type IconName } from "./icon";

interface Props {
  label: string;
  icon: IconName;
  /** It stays in sight on a phone, where the label does not. */
  count?: number;
  isQuiet?: boolean;
  children: ComponentChildren;
}

export function Menu({ label, icon, count, isQuiet, children }: Props): VNode {
  const [isOpen, setOpen] = useState(false);
  const root = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => {
    if (!isOpen) return;
    const closeIfOutside = ({ target }: Event): void => {
      if (!root.current?.contains(target as Node)) setOpen(false);
    };
    const listening = new AbortController();
    addEventListener("pointerdown", closeIfOutside, { signal: listening.signal });
    addEventListener("focusin", closeIfOutside, { signal: listening.signal });
    return () => listening.abort();
  }, [isOpen]);

  const onKeyDown = (event: KeyboardEvent): void => {
    const stops = [...(root.current?.querySelectorAll<HTMLElement>("button, a") ?? [])];
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) {
      event.preventDefault();
      stops.at((stops.indexOf(event.target as HTMLElement) + step) % stops.length)?.focus();
    } else if (event.key === "Escape") {
      setOpen(false);
      stops[0]?.focus();
    }
  };
  return (
    <div class="menu" ref={root} onKeyDown={onKeyDown}>
      <button
        class={isQuiet ? "quiet" : undefined}
        aria-label={label}
        aria-expanded={isOpen}
        onClick={() => setOpen(!isOpen)}
      >
        <Icon name={icon} />
        <span class="wide">{label}</span>
        {count !== undefined && <span class="count">{count}</span>}
      </button>
      {isOpen && (
        <div class="choices" onClick={() => setOpen(false)}>
          {children}
        </div>
      )}
    </div>
  );
}
