// Pasting. A console has no flow control to speak of, so many lines are confirmed and can be paced.

import { useEffect, useState } from "preact/hooks";
import type { Question } from "../ui/dialog";
import { counted } from "../wording";
import type { ConsoleTerminal } from "./terminal";

export interface Paste {
  lines: string[];
  sent: number;
  pause: number;
}

const PAUSES = { "No pause": 0, "50 ms": 50, "250 ms": 250, "1 s": 1000 };

/** Each line keeps its Enter. */
function linesOf(text: string): string[] {
  return text.replace(/\r?\n/g, "\r").split(/(?<=\r)/);
}

export function pasteQuestion(port: string, text: string, start: (paste: Paste) => void): Question {
  return {
    title: text ? `Paste ${counted(linesOf(text).length, "line")} into ${port}?` : "Paste text",
    verb: "Paste",
    body: (
      <>
        <textarea name="text" aria-label="Text" rows={8} spellcheck={false} defaultValue={text} />
        <label>
          Pause after each line
          <select name="pause">
            {Object.entries(PAUSES).map(([label, pause]) => (
              <option value={pause} selected={pause === 50}>
                {label}
              </option>
            ))}
          </select>
        </label>
      </>
    ),
    act: (fields) =>
      start({ lines: linesOf(fields.text ?? ""), sent: 0, pause: Number(fields.pause) }),
  };
}

/** Sends a paste line by line. Setting none stops it, and so does the loss of the keyboard. */
export function usePaste(
  terminal: ConsoleTerminal | undefined,
  mayType: boolean,
  onCut: (paste: Paste) => void,
): [Paste | undefined, (paste: Paste | undefined) => void] {
  const [paste, setPaste] = useState<Paste>();
  useEffect(() => {
    if (!paste) return;
    const { lines, sent, pause } = paste;
    if (!mayType) onCut(paste);
    else if (pause === 0) terminal?.paste(lines.join(""));
    else {
      terminal?.send(lines[sent] ?? "");
      if (sent + 1 < lines.length) {
        const timer = setTimeout(() => setPaste({ ...paste, sent: sent + 1 }), pause);
        return () => clearTimeout(timer);
      }
    }
    setPaste(undefined);
    return undefined;
  }, [paste, mayType]);
  return [paste, setPaste];
}
