// The filter over the rack, and under it the list or the wall.

import type { VNode } from "preact";
import { useEffect, useMemo, useRef, useState } from "preact/hooks";
import type { Query } from "../api";
import { href, replaceRoute } from "../route";
import { focusOnce } from "../ui/form";
import { Icon } from "../ui/icon";
import { Loading, Placeholder } from "../ui/placeholder";
import { Feed } from "./feed";
import { GROUPS, matching } from "./filter";
import { List } from "./list";
import { TILE_WIDTHS, Wall } from "./wall";

function useFeed(): Feed {
  const [, setUpdates] = useState(0);
  const [feed] = useState(() => new Feed(() => setUpdates((count) => count + 1)));
  useEffect(() => () => feed.close(), []);
  return feed;
}

/** The filter's field, which "/" leads to from anywhere. */
function Filter({ text, onText }: { text: string; onText: (text: string) => void }): VNode {
  const field = useRef<HTMLInputElement>(null);
  useEffect(() => {
    focusOnce(field.current);
    const onSlash = (event: KeyboardEvent): void => {
      if (event.key !== "/" || event.target === field.current) return;
      event.preventDefault();
      field.current?.select();
    };
    addEventListener("keydown", onSlash);
    return () => removeEventListener("keydown", onSlash);
  }, []);
  const onKeyDown = (event: KeyboardEvent): void => {
    const first = document.querySelector<HTMLElement>(".grid a");
    if (event.key === "Enter") first?.click();
    if (event.key === "ArrowDown") {
      event.preventDefault();
      first?.focus();
    }
  };
  return (
    <label class="field">
      <Icon name="search" />
      <input
        ref={field}
        type="search"
        aria-label="Filter ports"
        placeholder="Filter by name, description or user"
        autocapitalize="none"
        spellcheck={false}
        value={text}
        onInput={(event) => onText(event.currentTarget.value)}
        onKeyDown={onKeyDown}
      />
      <kbd class="wide">/</kbd>
    </label>
  );
}

export function RackView({ view, query }: { view: string; query: URLSearchParams }): VNode {
  const feed = useFeed();
  const [text, group] = [query.get("q") ?? "", query.get("only") ?? ""];
  const size = query.get("size") ?? "medium";
  const change = (to: Query): void =>
    replaceRoute(href(view, "", { ...Object.fromEntries(query), ...to }));
  const found = useMemo(() => matching(feed.ports ?? [], text), [feed.ports, text]);
  const ports = useMemo(() => found.filter(GROUPS[group]?.has ?? Boolean), [found, group]);

  const content = (): VNode => {
    if (!feed.ports) return <Loading what="Loading the ports" />;
    if (feed.ports.length === 0) {
      const detail = "The config has no port that this user may read.";
      return <Placeholder title="No ports" detail={detail} />;
    }
    if (ports.length === 0) {
      return (
        <Placeholder title="No port matches">
          <button onClick={() => change({ q: "", only: "" })}>Clear the filter</button>
        </Placeholder>
      );
    }
    // With the key, another filter starts at the top.
    const key = `${group} ${text}`;
    if (view === "wall") return <Wall key={key} ports={ports} feed={feed} size={size} />;
    return <List key={key} ports={ports} feed={feed} />;
  };
  return (
    <section class={feed.isLost ? "rack stale" : "rack"}>
      <div class="toolbar">
        <Filter text={text} onText={(q) => change({ q })} />
        <div class="segments" role="group" aria-label="Show">
          {Object.entries(GROUPS).map(([only, { label, has }]) => (
            <button aria-pressed={only === group} onClick={() => change({ only })}>
              {label} <span class="count">{found.filter(has).length}</span>
            </button>
          ))}
        </div>
        {view === "wall" && (
          <div class="segments sizes wide" role="group" aria-label="Size">
            {Object.keys(TILE_WIDTHS).map((it) => (
              <button aria-pressed={it === size} onClick={() => change({ size: it })}>
                {it}
              </button>
            ))}
          </div>
        )}
      </div>
      {feed.isLost && (
        <div class="banner warning" role="alert">
          <span class="spinner" />
          The connection is lost, so this may be out of date. Trying again…
        </div>
      )}
      {content()}
    </section>
  );
}
