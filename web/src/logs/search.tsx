// Searches the console logs. The terms are in the address, so a search can be shared.

import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { address, type Query } from "../api";
import { href } from "../route";
import { type Fields, focusOnce, onSubmit } from "../ui/form";
import { Icon } from "../ui/icon";
import { Loading, Placeholder } from "../ui/placeholder";
import { counted } from "../wording";
import { type Batch, firstLines, shifted } from "./fetch";
import { LineText, Time } from "./line";
import { useLoader } from "./loading";

const AGES = { "1h": "Past hour", "24h": "Past day", "7d": "Past week", all: "Any time" };

function asked(terms: Fields): Query & { regex: string } {
  const { q = "", ports = "*", since, context } = terms;
  return {
    regex: terms.regex ? q : q.replace(/[\\.+*?()|[\]{}^$]/g, "\\$&"),
    ports,
    since: since === "all" ? undefined : since,
    context,
    ignore_case: !terms.case,
  };
}

/** The daemon's regexes can do more than a browser's. Then nothing is marked. */
function marksOf(terms: Fields): RegExp | undefined {
  try {
    return new RegExp(asked(terms).regex, terms.case ? "gu" : "giu");
  } catch {
    return undefined;
  }
}

function Terms({ terms, onSearch }: { terms: Fields; onSearch: (terms: Fields) => void }): VNode {
  const choice = (name: string, usual: string, options: string[][]): VNode => (
    <select name={name} aria-label={name}>
      {options.map(([value, label]) => (
        <option value={value} selected={value === (terms[name] ?? usual)}>
          {label}
        </option>
      ))}
    </select>
  );
  const tick = (name: string, label: string): VNode => (
    <label class="check">
      <input type="checkbox" name={name} defaultChecked={Boolean(terms[name])} /> {label}
    </label>
  );

  const contexts = [2, 5, 20].map((count) => [`${count}`, `± ${count} lines`]);
  return (
    <form class="toolbar terms" onSubmit={onSubmit(onSearch)}>
      <label class="field">
        <Icon name="search" />
        <input
          name="q"
          type="search"
          aria-label="Text to find"
          placeholder="Text to find"
          autocapitalize="none"
          defaultValue={terms.q}
          ref={focusOnce}
        />
      </label>
      <input
        name="ports"
        aria-label="Ports"
        placeholder="All ports"
        title="A name, or a glob such as leaf-*"
        autocapitalize="none"
        defaultValue={terms.ports}
      />
      {choice("since", "24h", Object.entries(AGES))}
      {choice("context", "0", [["0", "Hits only"], ...contexts])}
      {tick("regex", "Regex")}
      {tick("case", "Match case")}
      <button class="primary">Search</button>
    </form>
  );
}

function Hits({ batch, terms }: { batch: Batch; terms: Fields }): VNode {
  const marks = marksOf(terms);
  return (
    <>
      {batch.lines.map((line) => (
        <a
          class={line.match ? "line" : "line around"}
          href={href("log", line.port, { at: line.time })}
        >
          <Time time={line.time} />
          <b>{line.port}</b>
          <LineText line={line} marks={marks} />
        </a>
      ))}
    </>
  );
}

export function SearchView({ query }: { query: URLSearchParams }): VNode {
  const terms = Object.fromEntries(query);
  const [batch, setBatch] = useState<Batch>();
  const { isLoading, fault, load } = useLoader();
  const search = (earlier: Batch["lines"]): void =>
    load(async (signal) => {
      const last = earlier.at(-1)?.time;
      const since = last ? { since: shifted(last, 1) } : {};
      const { lines, hasMore } = await firstLines({ ...asked(terms), ...since }, signal);
      const fresh = lines.filter((line) => !last || line.time > last);
      setBatch({ lines: [...earlier, ...fresh], hasMore });
    });
  useEffect(() => {
    if (query.size > 0) search([]);
  }, []);
  const onSearch = (wanted: Fields): void => {
    const to = href("search", "", wanted);
    if (to === location.hash) search([]);
    else location.hash = to;
  };

  const content = (): VNode => {
    if (fault) return <Placeholder title="The search failed" detail={fault} isFault />;
    if (query.size === 0) {
      const detail = "Lines from all ports are merged by time. A hit opens its log at that line.";
      return <Placeholder title="Search the console logs" detail={detail} />;
    }
    if (!batch) return <Loading what="Searching" />;
    if (batch.lines.length === 0) {
      return <Placeholder title="Nothing found" detail="Try other words, or a longer time." />;
    }
    const hits = counted(batch.lines.filter((line) => line.match).length, "hit");
    return (
      <div class="sheet">
        <div class="summary" role="status">
          <span>{batch.hasMore ? `The first ${hits}` : hits}, oldest first</span>
          <a href={address("search", { ...asked(terms), format: "text" })} download="search.txt">
            <Icon name="download" /> Download
          </a>
        </div>
        <div class="lines">
          <Hits batch={batch} terms={terms} />
          {batch.hasMore && (
            <button disabled={isLoading} onClick={() => search(batch.lines)}>
              Show more
            </button>
          )}
        </div>
      </div>
    );
  };
  return (
    <section>
      <Terms terms={terms} onSearch={onSearch} />
      {content()}
    </section>
  );
}
