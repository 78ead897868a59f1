// One port's console: its heading, its commands and its terminal.

import type { VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { href } from "../route";
import { Dialog, type Question } from "../ui/dialog";
import { Menu } from "../ui/menu";
import { Loading } from "../ui/placeholder";
import { toast } from "../ui/toasts";
import { Actions } from "./actions";
import { Banner, Banners } from "./banners";
import { Find } from "./find";
import { Keys } from "./keys";
import type { Phase, PortState } from "./link";
import { pasteQuestion, usePaste } from "./paste";
import { ConsoleTerminal } from "./terminal";

export function ConsoleView({ port }: { port: string }): VNode {
  const box = useRef<HTMLDivElement>(null);
  const actions = useRef<HTMLDivElement>(null);
  const [terminal, setTerminal] = useState<ConsoleTerminal>();
  const [phase, setPhase] = useState<Phase>({ is: "connecting" });
  const [state, setState] = useState<PortState>();
  const [question, ask] = useState<Question>();
  const [holdsCtrl, setHoldsCtrl] = useState(false);
  const [isFinding, setFinding] = useState(false);
  const [hasLargeText, setLargeText] = useState(false);
  const [hasKeys, setKeys] = useState(false);
  const live = phase.is === "open" ? state : undefined;
  const mayType = live?.only_watches === null;
  const [paste, setPaste] = usePaste(terminal, mayType, ({ sent, lines }) =>
    toast(`The paste stopped after ${sent} of ${lines.length} lines: you cannot type now.`, true),
  );

  useLayoutEffect(() => {
    if (!box.current) return;
    const made: ConsoleTerminal = new ConsoleTerminal(box.current, port, {
      phase: setPhase,
      state: setState,
      paste: (text) =>
        /[\r\n]/.test(text) ? ask(pasteQuestion(port, text, setPaste)) : made.paste(text),
      leave: () => actions.current?.querySelector("button")?.focus(),
      ctrlUsed: () => setHoldsCtrl(false),
    });
    setTerminal(made);
    return () => made.close();
  }, []);
  useLayoutEffect(() => {
    if (!question && !isFinding) terminal?.focus();
  }, [terminal, question, isFinding]);
  useLayoutEffect(() => terminal?.setLargeText(hasLargeText), [hasLargeText]);

  const toggleCtrl = (): void => {
    if (terminal) terminal.holdsCtrl = !holdsCtrl;
    setHoldsCtrl(!holdsCtrl);
    terminal?.focus();
  };
  const tell = (type: string) => (): void => terminal?.link.tell(type);
  const returnToTerminal = ({ target }: MouseEvent): void => {
    if ((target as Element).closest(".choices, div.banner button")) terminal?.focus();
  };
  return (
    <section
      class={hasKeys ? "console with-keys" : "console"}
      data-phase={phase.is}
      onClickCapture={returnToTerminal}
    >
      <div class="toolbar">
        <div class="heading" data-state={live?.state}>
          <span class="state" title={live?.state} />
          <h1>{port}</h1>
          <small>{state?.description}</small>
          {state && <span class="tag">{`${state.baud} ${state.format}`}</span>}
        </div>
        <div class="actions" ref={actions}>
          {live && <Actions port={port} state={live} ask={ask} />}
          <Menu label="More" icon="more">
            <a href={href("log", port)}>Open the log</a>
            <button onClick={() => setFinding(true)}>Find in the terminal</button>
            <button onClick={() => void terminal?.copy()}>Copy the text</button>
            {mayType && (
              <button onClick={() => ask(pasteQuestion(port, "", setPaste))}>Paste…</button>
            )}
            {mayType && <button onClick={tell("stty")}>Type the size as an stty command</button>}
            {live && <button onClick={tell("repaint")}>Repaint the screen</button>}
            <button class="narrow" onClick={() => setLargeText(!hasLargeText)}>
              {hasLargeText ? "Fit 80 columns" : "Larger text"}
            </button>
            <button class="wide" onClick={() => setKeys(!hasKeys)}>
              {hasKeys ? "Hide" : "Show"} Ctrl and other keys
            </button>
            <p class="wide">
              <kbd>Ctrl</kbd> <kbd>.</kbd> leaves the terminal
            </p>
          </Menu>
        </div>
      </div>
      {terminal && <Banners {...{ port, phase, state, ask }} link={terminal.link} />}
      {paste && paste.pause > 0 && (
        <Banner text={`Pasting line ${paste.sent + 1} of ${paste.lines.length}`}>
          <button onClick={() => setPaste(undefined)}>Stop</button>
        </Banner>
      )}
      {terminal && isFinding && <Find terminal={terminal} onClose={() => setFinding(false)} />}
      <div class="glass">
        <div ref={box} />
        {phase.is === "connecting" && <Loading what="Connecting" />}
      </div>
      {terminal && state?.may.write && (
        <Keys terminal={terminal} holdsCtrl={holdsCtrl} onCtrl={toggleCtrl} />
      )}
      {question && <Dialog question={question} onClose={() => ask(undefined)} />}
    </section>
  );
}
