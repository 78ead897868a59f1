// The WebSocket to one console. After a loss it connects again, and goes on from the last byte.

import { call, Failure, openSocket, portPath } from "../api";
import { abandon, retryDelay, SILENCE_LIMIT } from "../retry";

export interface Client {
  id: number;
  label: string;
  may_type: boolean;
}

export interface PortState {
  own_id: number;
  description: string;
  state: string;
  error: string | null;
  baud: number;
  format: string;
  dtr: boolean;
  rts: boolean;
  sharing: string;
  busy: string | null;
  /** Why what this client types would be dropped. */
  only_watches: string | null;
  /** It took a watcher's seat, so as to put nobody out. */
  stood_back: boolean;
  clients: Client[];
  sequences: string[];
  may: Record<"write" | "break" | "control" | "manage" | "power", boolean>;
}

type Message =
  | ({ type: "state" } & PortState)
  | { type: "place"; place: string }
  | { type: "closed"; reason: string; may_return: boolean }
  | { type: "refused"; message: string; may_force: boolean };

export type Phase =
  { is: "connecting" | "open" | "lost" } | { is: "ended"; reason: string; mayForce?: boolean };

/** How to come in where another client has the port to itself. */
export type Manner = "polite" | "plain" | "force";

export interface Listener {
  /** `done` is to be called once the bytes are on the screen. */
  output(bytes: Uint8Array, done: () => void): void;
  window(): { cols: number; rows: number };
  phase(phase: Phase): void;
  state(state: PortState): void;
}

const LARGEST_FRAME = 16 << 10;
/** With this much waiting to be drawn, the daemon is asked to hold output back. */
const MOST_UNDRAWN = 512 << 10;

export class Link {
  private readonly tab = crypto.getRandomValues(new Uint32Array(2)).join("-");
  private socket?: WebSocket;
  private timer?: number;
  private failures = 0;
  private place = "start";
  private nextPlace?: string;
  private undrawn = 0;
  private isPaused = false;
  private isOpen = false;

  constructor(
    private readonly port: string,
    private readonly listener: Listener,
  ) {}

  connect(manner: Manner = "polite"): void {
    this.close();
    if (this.failures === 0) this.listener.phase({ is: "connecting" });
    this.socket = openSocket(portPath(this.port, "console"), {
      ...this.listener.window(),
      resume: this.place,
      tab: this.tab,
      polite: manner === "polite",
      force: manner === "force",
    });
    this.socket.onclose = () => this.lose();
    this.socket.onmessage = ({ data }) => {
      this.expectNews();
      if (typeof data === "string") this.hear(JSON.parse(data) as Message);
      else this.show(new Uint8Array(data as ArrayBuffer));
    };
    this.expectNews();
  }

  close(): void {
    clearTimeout(this.timer);
    abandon(this.socket);
    this.socket = this.nextPlace = undefined;
    this.isOpen = this.isPaused = false;
  }

  /** Keys are never kept for later, since the console may show something else by then. */
  type(bytes: Uint8Array<ArrayBuffer>): void {
    for (let at = 0; this.isOpen && at < bytes.length; at += LARGEST_FRAME) {
      this.socket?.send(bytes.subarray(at, at + LARGEST_FRAME));
    }
  }

  tell(type: string, fields: object = {}): void {
    if (this.isOpen) this.socket?.send(JSON.stringify({ type, ...fields }));
  }

  private expectNews(): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.lose(), SILENCE_LIMIT);
  }

  private hear(message: Message): void {
    switch (message.type) {
      case "state":
        if (!this.isOpen) {
          this.isOpen = true;
          this.failures = 0;
          this.tell("resize", this.listener.window());
          this.listener.phase({ is: "open" });
        }
        this.listener.state(message);
        break;
      case "place":
        this.nextPlace = message.place;
        break;
      case "closed":
        if (message.may_return) this.lose();
        else this.end(message.reason);
        break;
      case "refused":
        this.end(message.message, message.may_force);
    }
  }

  private show(bytes: Uint8Array): void {
    this.place = this.nextPlace ?? this.place;
    this.countUndrawn(bytes.length);
    this.listener.output(bytes, () => this.countUndrawn(-bytes.length));
  }

  private countUndrawn(more: number): void {
    this.undrawn += more;
    const paused = this.undrawn > (this.isPaused ? MOST_UNDRAWN / 4 : MOST_UNDRAWN);
    if (paused !== this.isPaused) this.tell("pause", { paused });
    this.isPaused = paused;
  }

  private end(reason: string, mayForce = false): void {
    this.close();
    this.failures = 0;
    this.listener.phase({ is: "ended", reason, mayForce });
    // If the login is what ended, this brings the form up.
    call("GET", "session").catch(() => undefined);
  }

  private lose(): void {
    const hadOpened = this.isOpen;
    this.close();
    this.listener.phase({ is: "lost" });
    const timer = (this.timer = setTimeout(() => this.connect(), retryDelay(++this.failures)));
    if (hadOpened) return;
    // A WebSocket does not tell why it was refused, but a plain request does.
    call("GET", portPath(this.port)).catch((error: unknown) => {
      const isFinal = error instanceof Failure && [403, 404].includes(error.status);
      if (isFinal && (this.timer === timer || this.socket)) this.end(error.message);
    });
  }
}
