// The state of a view that loads in steps, one at a time.

import { useEffect, useRef, useState } from "preact/hooks";
import { reasonOf } from "../api";

interface Loader {
  isLoading: boolean;
  fault: string;
  /** Gives up the step that is under way, if there is one. */
  load: (step: (signal: AbortSignal) => Promise<void>) => void;
}

export function useLoader(): Loader {
  const [state, setState] = useState({ isLoading: false, fault: "" });
  const running = useRef<AbortController>(null);
  useEffect(() => () => running.current?.abort(), []);
  const load: Loader["load"] = (step) => {
    running.current?.abort();
    const { signal } = (running.current = new AbortController());
    const finish = (fault: string): void => {
      if (!signal.aborted) setState({ isLoading: false, fault });
    };
    setState({ isLoading: true, fault: "" });
    step(signal).then(
      () => finish(""),
      (error: unknown) => finish(reasonOf(error)),
    );
  };
  return { ...state, load };
}
