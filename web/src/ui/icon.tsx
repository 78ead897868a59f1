// The page's icons, as strokes on a grid of 16.

import type { VNode } from "preact";

const STROKES = {
  break: "M1 5h4v6h6V5h4",
  close: "M4 4l8 8M12 4l-8 8",
  down: "M8 3v10M4 9l4 4 4-4",
  download: "M8 2v8M5 7l3 3 3-3M3 13.5h10",
  keyboard: "M1.5 4h13v8h-13zM5 9.5h6M4.5 6.5h.1M8 6.5h.1M11.5 6.5h.1",
  line: "M2 5h12M2 11h12M6 3v4M10.5 9v4",
  log: "M3 3.5h10M3 6.5h7M3 9.5h10M3 12.5h5",
  more: "M3 7.5v1M8 7.5v1M13 7.5v1",
  power: "M8 2v6M5 4a5 5 0 1 0 6 0",
  run: "M5 3l8 5-8 5z",
  search: "M7 2.5a4.5 4.5 0 1 0 .01 0M10.5 10.5L14 14",
  terminal: "M3 4l4 4-4 4M9 12h4",
  theme: "M13.5 9.5A5.7 5.7 0 0 1 6.5 2.5a5.7 5.7 0 1 0 7 7z",
  up: "M8 13V3M4 7l4-4 4 4",
  user: "M8 2.5a2.7 2.7 0 1 0 .01 0M2.5 14a5.8 5.3 0 0 1 11 0",
};

export type IconName = keyof typeof STROKES;

export function Icon({ name }: { name: IconName }): VNode {
  return (
    <svg class="icon" viewBox="0 0 16 16" aria-hidden="true">
      <path d={STROKES[name]} />
    </svg>
  );
}
