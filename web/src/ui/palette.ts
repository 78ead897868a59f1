// A terminal's colours. Devices choose theirs for a dark screen, so consoles are dark in both themes.

export const BACKGROUND = "#0c1116";
export const FOREGROUND = "#d5dde5";

export const ANSI = {
  black: "#0c1116",
  red: "#e5534b",
  green: "#4cb860",
  yellow: "#d4a72c",
  blue: "#2f62c9",
  magenta: "#b97fe8",
  cyan: "#39b5bf",
  white: "#c2ccd6",
  brightBlack: "#6b7785",
  brightRed: "#ff8078",
  brightGreen: "#6fdd8b",
  brightYellow: "#f2d15c",
  brightBlue: "#79b0ff",
  brightMagenta: "#dcaaff",
  brightCyan: "#66dde6",
  brightWhite: "#ffffff",
};

/** One of the 256 colours by its number, or one that is `#rrggbb` already. */
export function cssColour(colour: number | string): string {
  if (typeof colour === "string") return colour;
  if (colour < 16) return Object.values(ANSI)[colour] ?? FOREGROUND;
  const level = (weight: number): number => {
    const step = Math.floor((colour - 16) / weight) % 6;
    return colour >= 232 ? 8 + (colour - 232) * 10 : step && 55 + step * 40;
  };
  return `rgb(${level(36)} ${level(6)} ${level(1)})`;
}
