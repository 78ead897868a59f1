// The rack as a list: each port's state, who is on it, and what it printed last.

import type { VNode } from "preact";
import { ago, counted, localTime } from "../wording";
import type { Feed, Summary } from "./feed";
import { Grid, type Layout } from "./grid";

/** The scale is the same for every port, and logarithmic, so that a prompt and a flood both show. */
function Plot({ counts }: { counts: number[] }): VNode {
  const total = counts.reduce((sum, count) => sum + count, 0);
  const height = (count: number): number => Math.min(20, 2 + 3.5 * Math.log10(count));
  const bars = counts.map((count, at) => (count ? `M${at + 0.5} 20v-${height(count)}` : ""));
  return (
    <svg class="plot" viewBox={`0 0 ${counts.length || 1} 20`} preserveAspectRatio="none">
      <title>{counted(total, "byte")} in five minutes</title>
      <path d={bars.join("")} />
    </svg>
  );
}

function Row({ port, feed }: { port: Summary; feed: Feed }): VNode {
  const recent = feed.recent.get(port.name);
  const [first, ...others] = port.clients;
  const trouble = port.error ?? port.busy;
  return (
    <>
      <span class="identity">
        <b>{port.name}</b>
        <small>{port.description || port.device}</small>
      </span>
      <span class="condition">
        <span class="state">{port.state}</span>
        <small>{port.line}</small>
      </span>
      <span class="latest">
        {trouble && (
          <span class={port.state === "down" ? "fault" : "muted"} title={trouble}>
            {trouble}
          </span>
        )}
        {recent?.line ? <code>{recent.line}</code> : !trouble && recent && <small>no output</small>}
      </span>
      <span class="when" title={recent?.time ? localTime(recent.time) : undefined}>
        {recent?.time ? ago(feed.now - recent.time) : ""}
      </span>
      <Plot counts={recent?.activity ?? []} />
      <span class="who" title={port.clients.join(", ")}>
        {first && <span class="tag">{first}</span>}
        {others.length > 0 && <small>+{others.length}</small>}
      </span>
    </>
  );
}

function layout(): Layout {
  return { columns: 1, rowHeight: matchMedia("(max-width: 860px)").matches ? 82 : 54 };
}

export function List({ ports, feed }: { ports: Summary[]; feed: Feed }): VNode {
  return (
    <div class="sheet">
      <div class="headings" aria-hidden="true">
        <span>Port</span>
        <span>State</span>
        <span>Last line</span>
        <span class="when">When</span>
        <span>Activity</span>
        <span>Who</span>
      </div>
      <Grid
        kind="list"
        ports={ports}
        layout={layout}
        most={256}
        onSight={(names) => feed.watch(names, [])}
        cell={(port) => <Row port={port} feed={feed} />}
      />
    </div>
  );
}
