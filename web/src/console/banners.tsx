// Says what stands between the user and the device, and offers the way out.

import type { ComponentChildren, VNode } from "preact";
import type { Question } from "../ui/dialog";
import { run, warning } from "./actions";
import type { Link, Manner, Phase, PortState } from "./link";

interface Props {
  port: string;
  phase: Phase;
  state?: PortState;
  link: Link;
  ask: (question: Question) => void;
}

export function Banner(props: {
  tone?: string;
  text: string;
  children?: ComponentChildren;
}): VNode {
  return (
    <div class={`banner ${props.tone ?? ""}`} role={props.tone ? "alert" : "status"}>
      <span>{props.text}</span>
      {props.children}
    </div>
  );
}

export function Banners({ port, phase, state, link, ask }: Props): VNode | null {
  const takeOver = (manner: Manner): VNode => {
    const risk = "The client that has the port is disconnected.";
    const question = warning(`Take ${port} over?`, risk, "Take over", () => link.connect(manner));
    return <button onClick={() => ask(question)}>Take over…</button>;
  };
  if (phase.is === "lost") {
    return (
      <Banner tone="warning" text="The connection is lost, and keys are not sent. Trying again…">
        <span class="spinner" />
      </Banner>
    );
  }
  if (phase.is === "ended") {
    return (
      <Banner tone="fault" text={`Not connected: ${phase.reason}`}>
        {phase.mayForce && takeOver("force")}
        <button onClick={() => link.connect()}>Connect</button>
      </Banner>
    );
  }
  if (phase.is === "connecting" || !state) return null;

  const wayToType = (): VNode | false => {
    if (!state.stood_back) {
      const risk = "Whoever has it now goes on watching.";
      const question = warning("Take the keyboard?", risk, "Take it", () => link.tell("take"));
      return <button onClick={() => ask(question)}>Take the keyboard…</button>;
    }
    if (!state.clients.some((client) => client.may_type)) {
      return <button onClick={() => link.connect()}>Take the keyboard</button>;
    }
    if (state.sharing !== "exclusive") return takeOver("plain");
    return state.may.manage && takeOver("force");
  };
  return (
    <>
      {state.state === "down" && <Banner tone="fault" text={`Down: ${state.error ?? ""}`} />}
      {state.state === "released" && (
        <Banner tone="warning" text="The device is released to another program.">
          {state.may.manage && <button onClick={() => run(port, "acquire")}>Acquire</button>}
        </Banner>
      )}
      {state.only_watches && (
        <Banner text={`You are watching: ${state.only_watches}`}>
          {state.may.write && wayToType()}
        </Banner>
      )}
      {state.busy && (
        <Banner text={`Busy: ${state.busy}`}>
          {(state.may.write || state.may.control || state.may.manage) && (
            <button onClick={() => run(port, "cancel")}>Cancel it</button>
          )}
        </Banner>
      )}
    </>
  );
}
