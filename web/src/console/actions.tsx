// The commands on a port. Each is shown only with its right, and asks first if it can do harm.

import type { VNode } from "preact";
import { command, reasonOf } from "../api";
import type { Question } from "../ui/dialog";
import { Icon } from "../ui/icon";
import { Menu } from "../ui/menu";
import { toast } from "../ui/toasts";
import type { Client, PortState } from "./link";

interface Props {
  port: string;
  state: PortState;
  ask: (question: Question) => void;
}

const RATES = [1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600];

export function run(port: string, name: string, body: object = {}): void {
  command(port, name, body).then(toast, (error: unknown) => toast(reasonOf(error), true));
}

export function warning(title: string, text: string, verb: string, act: () => void): Question {
  return { title, body: <p>{text}</p>, verb, isHarmful: true, act };
}

function lineQuestion(port: string, state: PortState): Question {
  const level = (name: "dtr" | "rts"): VNode => (
    <label class="check">
      <input type="checkbox" name={name} defaultChecked={state[name]} /> {name.toUpperCase()}
    </label>
  );
  return {
    title: `Line settings of ${port}`,
    verb: "Apply",
    body: (
      <>
        <div class="pair">
          <label>
            Baud rate
            <input name="baud" type="number" min={1} list="rates" defaultValue={`${state.baud}`} />
          </label>
          <label>
            Format
            <input name="format" required defaultValue={state.format} />
          </label>
          {level("dtr")}
          {level("rts")}
        </div>
        <datalist id="rates">
          {RATES.map((rate) => (
            <option value={rate} />
          ))}
        </datalist>
        <p class="muted">This changes the line for everyone. Dropping DTR resets some devices.</p>
      </>
    ),
    act: ({ baud, format, dtr, rts }) => {
      const wanted = { baud: Number(baud), format, dtr: Boolean(dtr), rts: Boolean(rts) };
      const changes = Object.entries(wanted).filter(
        ([key, value]) => value !== state[key as keyof typeof wanted],
      );
      if (changes.length > 0) run(port, "set", Object.fromEntries(changes));
    },
  };
}

function Power({ port, ask }: Props): VNode {
  const power = (action: string) => (): void => run(port, "power", { action });
  const risk = "The device loses whatever it has not saved.";
  const askFirst = (verb: string, action: string): VNode => (
    <button onClick={() => ask(warning(`${verb} ${port}?`, risk, verb, power(action)))}>
      {verb}…
    </button>
  );
  return (
    <Menu label="Power" icon="power">
      <button onClick={power("status")}>Is it on?</button>
      <button onClick={power("on")}>Power on</button>
      {askFirst("Power off", "off")}
      {askFirst("Power cycle", "cycle")}
    </Menu>
  );
}

function Sequences({ port, state, ask }: Props): VNode {
  const question = (sequence: string): Question =>
    warning(`Run ${sequence} on ${port}?`, "It has the port to itself until it ends.", "Run", () =>
      run(port, "run", { sequence }),
    );
  return (
    <Menu label="Sequences" icon="run">
      {state.sequences.map((name) => (
        <button onClick={() => ask(question(name))}>{name}…</button>
      ))}
    </Menu>
  );
}

function Clients({ port, state, ask }: Props): VNode {
  const question = ({ id, label }: Client): Question =>
    warning(`Kick ${label}?`, "It is disconnected, and its queued input is dropped.", "Kick", () =>
      run(port, "kick", { client: String(id) }),
    );
  return (
    <Menu label="Clients" icon="user" count={state.clients.length}>
      {state.clients.map((client) => (
        <div key={client.id} class="client">
          <span>
            {client.label}
            <small>
              {client.may_type ? "may type" : "watches"}
              {client.id === state.own_id && " (you)"}
            </small>
          </span>
          {state.may.manage && client.id !== state.own_id && (
            <button onClick={() => ask(question(client))}>Kick…</button>
          )}
        </div>
      ))}
    </Menu>
  );
}

export function Actions(props: Props): VNode {
  const { port, state, ask } = props;
  const risk = "On many devices, a BREAK halts the system or enters a monitor.";
  const sendBreak = (): void =>
    ask(warning(`Send a BREAK to ${port}?`, risk, "Send BREAK", () => run(port, "break")));
  return (
    <>
      {state.may.break && (
        <button onClick={sendBreak}>
          <Icon name="break" /> BREAK
        </button>
      )}
      {state.may.power && <Power {...props} />}
      {state.sequences.length > 0 && <Sequences {...props} />}
      {state.may.control && (
        <button aria-label="Line settings" onClick={() => ask(lineQuestion(port, state))}>
          <Icon name="line" /> <span class="wide">Line</span>
        </button>
      )}
      <Clients {...props} />
    </>
  );
}
