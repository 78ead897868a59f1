// One port's log, around a moment or at its end. A stretch of it can be downloaded.

import type { VNode } from "preact";
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import { address, portPath } from "../api";
import { href } from "../route";
import { Dialog, type Question } from "../ui/dialog";
import { Icon } from "../ui/icon";
import { Loading, Placeholder } from "../ui/placeholder";
import { localTime } from "../wording";
import { firstLines, type Line, linesBefore, shifted } from "./fetch";
import { LineText, Time } from "./line";
import { useLoader } from "./loading";

interface Stretch {
  lines: Line[];
  hasEarlier: boolean;
  hasLater: boolean;
}

function downloadQuestion(port: string, lines: Line[]): Question {
  const moment = (name: string, label: string, line?: Line): VNode => (
    <label>
      {label}
      <input
        name={name}
        type="datetime-local"
        step={1}
        required
        defaultValue={localTime(line?.time ?? Date.now()).slice(0, -4)}
      />
    </label>
  );
  return {
    title: `Download from the log of ${port}`,
    verb: "Download",
    body: (
      <>
        {moment("since", "From", lines[0])}
        {moment("until", "To", lines.at(-1))}
        <label>
          As
          <select name="kind">
            <option value="txt">Text, with times</option>
            <option value="cast">A cast, for asciinema</option>
          </select>
        </label>
      </>
    ),
    act: ({ since = "", until = "", kind = "" }) => {
      const period = { since: shifted(since, 0), until: shifted(until, 999) };
      const link = document.createElement("a");
      link.download = `${port}.${kind}`;
      link.href =
        kind === "cast"
          ? address(portPath(port, "cast"), period)
          : address("search", { ports: port, ...period, format: "text" });
      link.click();
    },
  };
}

export function LogView({ port, at }: { port: string; at: string | null }): VNode {
  const list = useRef<HTMLDivElement>(null);
  const [stretch, setStretch] = useState<Stretch>();
  const [question, ask] = useState<Question>();
  const { isLoading, fault, load } = useLoader();
  /** Puts the list where it belongs, once new lines are in it. */
  const settle = useRef<(list: HTMLElement) => void>(null);
  useLayoutEffect(() => {
    if (list.current) settle.current?.(list.current);
    settle.current = null;
  }, [stretch]);

  useEffect(() => {
    load(async (signal) => {
      const since = at ?? new Date().toISOString();
      const later = await firstLines({ ports: port, since }, signal);
      const earlier = await linesBefore(port, since, signal);
      settle.current = (it) =>
        (it.querySelector(".chosen") ?? it.lastElementChild)?.scrollIntoView({ block: "center" });
      const lines = [...earlier.lines, ...later.lines];
      setStretch({ lines, hasEarlier: earlier.hasMore, hasLater: later.hasMore });
    });
  }, [at]);

  const content = (): VNode => {
    if (fault) return <Placeholder title="Cannot read the log" detail={fault} isFault />;
    if (!stretch) return <Loading what="Reading the log" />;
    const [first, last] = [stretch.lines[0], stretch.lines.at(-1)];
    if (!first || !last) return <Placeholder title="The log is empty" />;
    const showEarlier = (): void =>
      load(async (signal) => {
        const { lines, hasMore } = await linesBefore(port, first.time, signal);
        const fromEnd = (list.current?.scrollHeight ?? 0) - (list.current?.scrollTop ?? 0);
        settle.current = (it) => (it.scrollTop = it.scrollHeight - fromEnd);
        setStretch({ ...stretch, lines: [...lines, ...stretch.lines], hasEarlier: hasMore });
      });
    const showLater = (): void =>
      load(async (signal) => {
        const query = { ports: port, since: shifted(last.time, 1) };
        const { lines, hasMore } = await firstLines(query, signal);
        setStretch({ ...stretch, lines: [...stretch.lines, ...lines], hasLater: hasMore });
      });
    return (
      <div class="sheet">
        <div class="lines" ref={list} tabIndex={0}>
          {stretch.hasEarlier && (
            <button disabled={isLoading} onClick={showEarlier}>
              Show earlier lines
            </button>
          )}
          {stretch.lines.map((line) => (
            <div key={line} class={line.time === at ? "line chosen" : "line"}>
              <Time time={line.time} />
              <LineText line={line} />
            </div>
          ))}
          <button disabled={isLoading} onClick={showLater}>
            {stretch.hasLater ? "Show later lines" : "Look for new lines"}
          </button>
        </div>
      </div>
    );
  };
  return (
    <section>
      <div class="toolbar">
        <div class="heading">
          <Icon name="log" />
          <h1>{port}</h1>
          <small>console log</small>
        </div>
        <div class="actions">
          <a class="button" href={href("ports", port)}>
            <Icon name="terminal" /> Console
          </a>
          <button onClick={() => ask(downloadQuestion(port, stretch?.lines ?? []))}>
            <Icon name="download" /> Download…
          </button>
        </div>
      </div>
      {content()}
      {question && <Dialog question={question} onClose={() => ask(undefined)} />}
    </section>
  );
}
