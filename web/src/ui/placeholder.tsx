// What stands in place of content that is empty, on its way, or cannot be had.

import type { ComponentChildren, VNode } from "preact";

interface Props {
  title: string;
  detail?: string;
  isFault?: boolean;
  children?: ComponentChildren;
}

export function Placeholder({ title, detail, isFault, children }: Props): VNode {
  return (
    <div class="placeholder" role={isFault ? "alert" : "status"}>
      <h2>{title}</h2>
      {detail && <p class={isFault ? "fault" : "muted"}>{detail}</p>}
      {children}
    </div>
  );
}

export function Loading({ what = "Loading" }: { what?: string }): VNode {
  return (
    <div class="placeholder muted" role="status">
      <span class="spinner" />
      {what}…
    </div>
  );
}
