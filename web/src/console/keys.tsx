// The keys that a phone's keyboard lacks.

import type { VNode } from "preact";
import type { ConsoleTerminal } from "./terminal";

interface Props {
  terminal: ConsoleTerminal;
  holdsCtrl: boolean;
  onCtrl: () => void;
}

const ARROWS = [
  ["Left", "←", "D"],
  ["Down", "↓", "B"],
  ["Up", "↑", "A"],
  ["Right", "→", "C"],
] as const;

export function Keys({ terminal, holdsCtrl, onCtrl }: Props): VNode {
  // The terminal keeps the focus, or the phone would put its own keyboard away.
  return (
    <div class="keys" onMouseDown={(event) => event.preventDefault()}>
      <button onClick={() => terminal.send("\x1b")}>Esc</button>
      <button onClick={() => terminal.send("\t")}>Tab</button>
      <button aria-pressed={holdsCtrl} onClick={onCtrl}>
        Ctrl
      </button>
      {ARROWS.map(([name, sign, letter]) => (
        <button aria-label={name} onClick={() => terminal.sendArrow(letter)}>
          {sign}
        </button>
      ))}
      <button onClick={() => terminal.send("\r")}>Enter</button>
    </div>
  );
}
