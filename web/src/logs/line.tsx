// One line of a log: its time, and its text with what was searched for marked.

import type { VNode } from "preact";
import { localTime } from "../wording";
import type { Line } from "./fetch";

export function Time({ time }: { time: string }): VNode {
  const [day, clock] = localTime(time).split("T");
  return (
    <time dateTime={time} title={time}>
      <span class="day">{day} </span>
      {clock}
    </time>
  );
}

export function LineText({ line, marks }: { line: Line; marks?: RegExp }): VNode {
  const parts: (string | VNode)[] = [];
  let end = 0;
  for (const hit of marks && line.match ? line.text.matchAll(marks) : []) {
    if (hit[0]) parts.push(line.text.slice(end, hit.index), <mark>{hit[0]}</mark>);
    if (hit[0]) end = hit.index + hit[0].length;
  }
  return (
    <code class={line.event ? "event" : undefined}>
      {parts}
      {line.text.slice(end)}
    </code>
  );
}
