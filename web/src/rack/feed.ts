// The live state of the rack. The page asks and the daemon answers with what has changed,
// so a tab that is hidden or stalled is sent nothing.

import { call, openSocket } from "../api";
import { abandon, retryDelay, SILENCE_LIMIT } from "../retry";

export interface Summary {
  name: string;
  description: string;
  device: string;
  state: string;
  error: string | null;
  line: string;
  busy: string | null;
  clients: string[];
}

export interface Recent {
  name: string;
  line: string | null;
  /** Milliseconds since 1970. */
  time: number | null;
  activity: number[];
}

export interface Run {
  text: string;
  front?: number | string;
  back?: number | string;
  bold?: boolean;
  inverse?: boolean;
}

export interface Picture {
  name: string;
  cols: number;
  rows: Run[][];
}

interface Update {
  now: number;
  /** All ports in their order, when that has changed. */
  names?: string[];
  ports: Summary[];
  recent: Recent[];
  screens: Picture[];
}

const ASK_EVERY = 500;

export class Feed {
  /** A new array after each change, and none before the first answer. */
  ports?: Summary[];
  readonly recent = new Map<string, Recent>();
  readonly screens = new Map<string, Picture>();
  /** By the daemon's clock. */
  now = 0;
  isLost = false;

  private names: string[] = [];
  private readonly summaries = new Map<string, Summary>();
  private inSight = { recent: [] as string[], screens: [] as string[] };
  private socket?: WebSocket;
  private timer?: number;
  private isWaiting = true;
  private failures = 0;

  constructor(private readonly onChange: () => void) {
    this.connect();
  }

  close(): void {
    clearTimeout(this.timer);
    abandon(this.socket);
  }

  /** Last lines and screens come only for the ports that are in sight. */
  watch(recent: string[], screens: string[]): void {
    this.inSight = { recent, screens };
    if (!this.isWaiting) this.ask();
  }

  private later(delay: number, act: () => void): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(act, delay);
  }

  private connect(): void {
    const socket = (this.socket = openSocket("live"));
    socket.onopen = () => this.ask();
    socket.onclose = () => this.lose();
    socket.onmessage = ({ data }) => this.take(JSON.parse(data as string) as Update);
    this.later(SILENCE_LIMIT, () => this.lose());
  }

  private ask(): void {
    if (document.hidden && this.ports) {
      this.later(ASK_EVERY, () => this.ask());
      return;
    }
    this.isWaiting = true;
    this.socket?.send(JSON.stringify(this.inSight));
    this.later(SILENCE_LIMIT, () => this.lose());
  }

  private take(update: Update): void {
    this.names = update.names ?? this.names;
    for (const port of update.ports) this.summaries.set(port.name, port);
    for (const recent of update.recent) this.recent.set(recent.name, recent);
    for (const screen of update.screens) this.screens.set(screen.name, screen);
    if (update.names || update.ports.length > 0) {
      this.ports = this.names.flatMap((name) => this.summaries.get(name) ?? []);
    }
    this.now = update.now;
    this.isWaiting = this.isLost = false;
    this.failures = 0;
    this.later(ASK_EVERY, () => this.ask());
    this.onChange();
  }

  private lose(): void {
    abandon(this.socket);
    this.isWaiting = this.isLost = true;
    // A WebSocket does not tell why it was refused. This shows the login form if that is the cause.
    call("GET", "session").catch(() => undefined);
    this.later(retryDelay(this.failures++), () => this.connect());
    this.onChange();
  }
}
