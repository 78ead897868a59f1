// Reads lines of the console logs, a bounded number at a time.

import { type Query, request } from "../api";

export interface Line {
  time: string;
  port: string;
  text: string;
  event: boolean;
  match: boolean;
}

export interface Batch {
  lines: Line[];
  hasMore: boolean;
}

const BATCH = 500;
/** In seconds. The log can only be read forwards, so ever longer stretches are tried. */
const LOOKS_BACK = [2, 30, 500, 8000, 130_000, Infinity];

async function* search(query: Query, signal: AbortSignal): AsyncGenerator<Line> {
  const response = await request("search", query, { signal });
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  try {
    for (let piece; (piece = (await reader?.read())?.value) !== undefined;) {
      const lines = (rest + piece).split("\n");
      rest = lines.pop() ?? "";
      for (const line of lines) yield JSON.parse(line) as Line;
    }
  } finally {
    reader?.cancel().catch(() => undefined);
  }
}

export function shifted(time: string, millis: number): string {
  return new Date(Date.parse(time) + millis).toISOString();
}

/** A batch ends between two times, so that the next can begin a millisecond later. */
export async function firstLines(query: Query, signal: AbortSignal): Promise<Batch> {
  const lines: Line[] = [];
  for await (const line of search(query, signal)) {
    if (lines.length >= BATCH && line.time !== lines.at(-1)?.time) return { lines, hasMore: true };
    lines.push(line);
  }
  return { lines, hasMore: false };
}

export async function linesBefore(port: string, time: string, signal: AbortSignal): Promise<Batch> {
  let lines: Line[] = [];
  for (const seconds of LOOKS_BACK) {
    const since = seconds === Infinity ? undefined : shifted(time, -1000 * seconds);
    let isCut = false;
    lines = [];
    for await (const line of search({ ports: port, since, until: shifted(time, -1) }, signal)) {
      if (lines.push(line) % BATCH === 0 && lines.length > BATCH) {
        const cut = lines.at(-BATCH)?.time;
        const first = lines.findIndex((it) => it.time === cut);
        isCut ||= lines.splice(0, first).length > 0;
      }
    }
    if (isCut || (since && lines.length >= BATCH / 5)) return { lines, hasMore: true };
  }
  return { lines, hasMore: false };
}
