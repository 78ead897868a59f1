// A scrolling grid of ports. Only the cells in sight exist, so thousands cost no more than a few.

import type { VNode } from "preact";
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import { href } from "../route";
import type { Summary } from "./feed";

export interface Layout {
  columns: number;
  rowHeight: number;
}

interface Props {
  kind: string;
  ports: Summary[];
  layout: (width: number) => Layout;
  /** The most cells that the daemon keeps up to date. */
  most: number;
  onSight: (names: string[]) => void;
  cell: (port: Summary) => VNode;
}

export function Grid({ kind, ports, layout, most, onSight, cell }: Props): VNode {
  const box = useRef<HTMLDivElement>(null);
  const [{ width, height, top }, setSight] = useState({ width: 0, height: 0, top: 0 });
  const measure = (): void => {
    const it = box.current;
    if (it) setSight({ width: it.clientWidth, height: it.clientHeight, top: it.scrollTop });
  };
  useLayoutEffect(() => {
    const observer = new ResizeObserver(measure);
    if (box.current) observer.observe(box.current);
    measure();
    return () => observer.disconnect();
  }, []);

  const { columns, rowHeight } = layout(width);
  // A row more on each side gives the arrow keys somewhere to go.
  const firstRow = Math.max(0, Math.floor(top / rowHeight) - 1);
  const end = (Math.ceil((top + height) / rowHeight) + 1) * columns;
  const shown = ports.slice(firstRow * columns, end).slice(0, most);
  const names = shown.map((port) => port.name);
  useEffect(() => onSight(names), [names.join()]);

  const onKeyDown = (event: KeyboardEvent): void => {
    const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns }[event.key];
    if (!step || event.altKey) return;
    event.preventDefault();
    const cells = [...(box.current?.querySelectorAll("a") ?? [])];
    const next = cells[cells.indexOf(event.target as HTMLAnchorElement) + step];
    next?.focus({ preventScroll: true });
    next?.scrollIntoView({ block: "nearest" });
  };
  const style = {
    height: `${Math.ceil(ports.length / columns) * rowHeight}px`,
    paddingTop: `${firstRow * rowHeight}px`,
    gridTemplateColumns: `repeat(${columns}, minmax(0, 1fr))`,
    gridAutoRows: `${rowHeight}px`,
  };
  return (
    <div class={`grid ${kind}`} ref={box} onScroll={measure} onKeyDown={onKeyDown}>
      <div style={style}>
        {shown.map((port) => (
          <a key={port.name} href={href("ports", port.name)} data-state={port.state}>
            {cell(port)}
          </a>
        ))}
      </div>
    </div>
  );
}
