// The rack as a wall of live screens. Watching it takes no seat on any port.

import type { VNode } from "preact";
import { useMemo } from "preact/hooks";
import { BACKGROUND, cssColour, FOREGROUND } from "../ui/palette";
import { ago } from "../wording";
import type { Feed, Picture, Run, Summary } from "./feed";
import { Grid, type Layout } from "./grid";

/** The narrowest tile of each size, in pixels. */
export const TILE_WIDTHS: Record<string, number> = { small: 270, medium: 400, large: 600 };

function styleOf(run: Run): Record<string, string> {
  const front = run.front === undefined ? FOREGROUND : cssColour(run.front);
  const back = run.back === undefined ? BACKGROUND : cssColour(run.back);
  return {
    color: run.inverse ? back : front,
    background: run.inverse ? front : back,
    fontWeight: run.bold ? "bold" : "normal",
  };
}

function Screen({ picture }: { picture: Picture }): VNode {
  // A cell is 0.6 of the font's size wide, and 1.2 of it high.
  const fontSize = `min(${100 / 0.605 / picture.cols}cqw, ${100 / 1.2 / picture.rows.length}cqh)`;
  return useMemo(
    () => (
      <pre style={{ fontSize }}>
        {picture.rows.map((runs) => (
          <div>
            {runs.map((run) => (
              <span style={styleOf(run)}>{run.text}</span>
            ))}
          </div>
        ))}
      </pre>
    ),
    [picture],
  );
}

function Tile({ port, feed }: { port: Summary; feed: Feed }): VNode {
  const picture = feed.screens.get(port.name);
  const time = feed.recent.get(port.name)?.time;
  const remark = port.state === "up" ? time === null && "no output" : (port.error ?? port.state);
  return (
    <>
      <header>
        <span class="state" title={port.state} />
        <b>{port.name}</b>
        <small>{port.description}</small>
        <small>{time ? ago(feed.now - time) : ""}</small>
      </header>
      <div class="screen">
        {picture && <Screen picture={picture} />}
        {remark && <p>{remark}</p>}
      </div>
    </>
  );
}

export function Wall({ ports, feed, size }: { ports: Summary[]; feed: Feed; size: string }): VNode {
  const layout = (width: number): Layout => {
    const columns = Math.max(1, Math.floor(width / (TILE_WIDTHS[size] ?? 400)));
    return { columns, rowHeight: Math.round((width / columns) * 0.6) + 40 };
  };
  return (
    <Grid
      kind="wall"
      ports={ports}
      layout={layout}
      most={128}
      onSight={(names) => feed.watch(names, names)}
      cell={(port) => <Tile port={port} feed={feed} />}
    />
  );
}
