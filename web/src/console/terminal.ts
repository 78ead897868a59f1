// xterm.js, joined to a console's link and kept to the size of its box.

import { FitAddon } from "@xterm/addon-fit";
import { SearchAddon } from "@xterm/addon-search";
import { Terminal } from "@xterm/xterm";
import { ANSI, BACKGROUND, FOREGROUND } from "../ui/palette";
import { toast } from "../ui/toasts";
import { Link, type Listener } from "./link";

export interface Owner extends Pick<Listener, "phase" | "state"> {
  paste(text: string): void;
  /** The key for leaving the terminal was pressed. */
  leave(): void;
  ctrlUsed(): void;
}

const FONT_SIZES = { largest: 14, smallest: 6 };
/** A device cannot know the window's size, and most draw for this one. */
const USUAL = { cols: 80, rows: 25 };
const OSC = { link: 8, clipboard: 52 };
/** There, copy and paste are on the Command key. */
const IS_APPLE = navigator.userAgent.includes("Mac OS X");
const utf8 = new TextEncoder();

export class ConsoleTerminal {
  readonly link: Link;
  /** The next key is a control character. */
  holdsCtrl = false;

  private readonly xterm = new Terminal({
    fontFamily: getComputedStyle(document.body).getPropertyValue("--mono"),
    scrollback: 10_000,
    theme: { ...ANSI, background: BACKGROUND, foreground: FOREGROUND },
    macOptionClickForcesSelection: true,
  });
  private readonly fitter = new FitAddon();
  private readonly finder = new SearchAddon();
  private readonly observer = new ResizeObserver(() => this.fit());
  private hasLargeText = false;

  constructor(
    box: HTMLElement,
    port: string,
    private readonly owner: Owner,
  ) {
    const { xterm } = this;
    this.link = new Link(port, {
      ...owner,
      output: (bytes, done) => xterm.write(bytes, done),
      window: () => ({ cols: xterm.cols, rows: xterm.rows }),
    });
    xterm.loadAddon(this.fitter);
    xterm.loadAddon(this.finder);
    // A device gets to make no link, and to touch no clipboard.
    for (const code of Object.values(OSC)) xterm.parser.registerOscHandler(code, () => true);
    xterm.open(box);
    xterm.onData((text) => this.send(text));
    xterm.onBinary((text) => this.link.type(Uint8Array.from(text, (c) => c.charCodeAt(0))));
    xterm.onResize((size) => this.link.tell("resize", size));
    xterm.attachCustomKeyEventHandler((event) => this.isForTheDevice(event));
    const onPaste = (event: ClipboardEvent): void => {
      event.preventDefault();
      event.stopPropagation();
      owner.paste(event.clipboardData?.getData("text/plain") ?? "");
    };
    box.addEventListener("paste", onPaste, { capture: true });
    // The next Ctrl+C must reach the device.
    box.addEventListener("copy", () => xterm.clearSelection());
    this.scrollByTouch(box);
    this.fit();
    this.observer.observe(box);
    this.link.connect();
  }

  close(): void {
    this.observer.disconnect();
    this.link.close();
    this.xterm.dispose();
  }

  focus(): void {
    this.xterm.focus();
  }

  send(text: string): void {
    if (this.holdsCtrl && text.length === 1) {
      this.holdsCtrl = false;
      this.owner.ctrlUsed();
      if (/[ @-~]/.test(text)) text = String.fromCharCode(text.charCodeAt(0) & 0x1f);
    }
    this.link.type(utf8.encode(text));
  }

  /** `letter` ends the key's sequence: A is up. */
  sendArrow(letter: string): void {
    this.send(`\x1b${this.xterm.modes.applicationCursorKeysMode ? "O" : "["}${letter}`);
  }

  /** As a terminal pastes: with brackets if the device has asked for them. */
  paste(text: string): void {
    this.xterm.paste(text);
  }

  /** Copies the selection, or else all that the terminal holds. */
  async copy(): Promise<void> {
    if (!this.xterm.hasSelection()) this.xterm.selectAll();
    const text = this.xterm.getSelection().trimEnd();
    this.xterm.clearSelection();
    try {
      await navigator.clipboard.writeText(text);
      toast("Copied");
    } catch {
      toast("The browser does not let this page copy. Select the text, and press Ctrl+C.", true);
    }
  }

  find(text: string, isForward: boolean): boolean {
    return isForward ? this.finder.findNext(text) : this.finder.findPrevious(text);
  }

  setLargeText(on: boolean): void {
    this.hasLargeText = on;
    this.fit();
  }

  /** The font shrinks until the usual screen fits, unless the user would rather have lines wrap. */
  private fit(): void {
    for (let size = FONT_SIZES.largest; size >= FONT_SIZES.smallest; size -= 0.5) {
      this.xterm.options.fontSize = size;
      const { cols, rows } = this.fitter.proposeDimensions() ?? USUAL;
      if (this.hasLargeText || (cols >= USUAL.cols && (rows >= USUAL.rows || size <= 10))) break;
    }
    this.fitter.fit();
  }

  private isForTheDevice(event: KeyboardEvent): boolean {
    const key = event.ctrlKey && !event.altKey ? event.key.toLowerCase() : "";
    const isOurs = key === "." || (key === "c" && event.shiftKey);
    if (isOurs && event.type === "keydown") {
      event.preventDefault();
      if (key === ".") this.owner.leave();
      else void this.copy();
    }
    const copiesOrPastes = key === "v" || (key === "c" && this.xterm.hasSelection());
    return !(isOurs || (copiesOrPastes && !IS_APPLE));
  }

  /** xterm.js scrolls only by wheel and key. */
  private scrollByTouch(box: HTMLElement): void {
    let last = 0;
    box.addEventListener("touchstart", ({ touches }) => (last = touches[0]?.clientY ?? 0));
    box.addEventListener("touchmove", ({ touches }) => {
      const rowHeight = box.clientHeight / this.xterm.rows;
      const rows = Math.trunc((last - (touches[0]?.clientY ?? last)) / rowHeight);
      last -= rows * rowHeight;
      if (touches.length === 1) this.xterm.scrollLines(rows);
    });
  }
}
