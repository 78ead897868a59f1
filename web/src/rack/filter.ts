// Picks ports by what the user has typed.

import type { Summary } from "./feed";

export const GROUPS: Record<string, { label: string; has: (port: Summary) => boolean }> = {
  "": { label: "All", has: () => true },
  up: { label: "Up", has: (port) => port.state === "up" },
  down: { label: "Down", has: (port) => port.state === "down" },
  used: { label: "In use", has: (port) => port.clients.length > 0 },
};

/** Each part between stars is looked for after the last, so no input takes long. */
function fitsGlob(glob: string, name: string): boolean {
  const [first = "", ...parts] = glob.split("*");
  const last = parts.pop() ?? "";
  let at = first.length;
  for (const part of parts) {
    at = name.indexOf(part, at);
    if (at < 0) return false;
    at += part.length;
  }
  return name.startsWith(first) && name.slice(at).endsWith(last);
}

/** Every word must be found. One with a star is a glob for the name. */
export function matching(ports: Summary[], filter: string): Summary[] {
  const words = filter.toLowerCase().split(/\s+/).filter(Boolean);
  if (words.length === 0) return ports;
  return ports.filter(({ name, description, device, state, clients }) => {
    const text = [name, description, device, state, ...clients].join(" ").toLowerCase();
    return words.every((word) =>
      word.includes("*") ? fitsGlob(word, name.toLowerCase()) : text.includes(word),
    );
  });
}
