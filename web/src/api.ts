// Calls to the daemon's HTTP API. Addresses are relative, so a proxy may serve the page under a path.

export type Query = Record<string, string | number | boolean | undefined>;

export interface Login {
  user: string;
  version: string;
  can_log_out: boolean;
}

/** `status` is 0 if the daemon did not answer. */
export class Failure extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

/** Fired on `window` when the daemon no longer knows this browser. */
export const LOGGED_OUT = "rackline-logged-out";

export function queryText(query: Query): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== "");
  const text = new URLSearchParams(given.map(([key, value]) => [key, String(value)])).toString();
  return text && `?${text}`;
}

export function address(path: string, query: Query = {}): string {
  return new URL(`api/v1/${path}${queryText(query)}`, location.href).href;
}

export function portPath(name: string, rest = ""): string {
  return `ports/${encodeURIComponent(name)}${rest && `/${rest}`}`;
}

export function openSocket(path: string, query: Query = {}): WebSocket {
  const socket = new WebSocket(address(path, query).replace(/^http/, "ws"));
  socket.binaryType = "arraybuffer";
  return socket;
}

export async function request(path: string, query: Query, init: RequestInit): Promise<Response> {
  const response = await fetch(address(path, query), init).catch(() => {
    throw new Failure(0, "the server does not answer");
  });
  if (response.ok) return response;
  if (response.status === 401 && init.method !== "POST") dispatchEvent(new Event(LOGGED_OUT));
  const error = (await response.json().catch(() => ({}))) as { message?: string };
  throw new Failure(response.status, error.message ?? `the server answered ${response.status}`);
}

export async function call<T>(method: string, path: string, body?: object): Promise<T> {
  const headers = { "Content-Type": "application/json" };
  const response = await request(path, {}, { method, headers, body: body && JSON.stringify(body) });
  return (await response.json()) as T;
}

/** Runs a command on one port, and returns what it has to say. */
export async function command(port: string, name: string, body: object = {}): Promise<string> {
  type Outcome = { message?: string | null; error?: string | null };
  const reply = await call<{ ports: Outcome[] }>("POST", portPath(port, name), body);
  const outcome = reply.ports[0];
  if (outcome?.error) throw new Failure(200, outcome.error);
  return outcome?.message ?? "done";
}

export function reasonOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
