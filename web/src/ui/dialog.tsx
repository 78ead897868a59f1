// A question that must be answered before anything else.

import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { type Fields, onSubmit } from "./form";

export interface Question {
  title: string;
  body: ComponentChildren;
  /** The label of the button that says yes. */
  verb: string;
  /** Then Enter alone says no. */
  isHarmful?: boolean;
  act: (fields: Fields) => void;
}

export function Dialog({ question, onClose }: { question: Question; onClose: () => void }): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => dialog.current?.showModal(), []);
  const close = (): void => {
    dialog.current?.close();
    onClose();
  };
  const submit = onSubmit((fields) => {
    close();
    question.act(fields);
  });
  return (
    <dialog ref={dialog} onCancel={close} aria-label={question.title}>
      <form onSubmit={submit}>
        <h2>{question.title}</h2>
        {question.body}
        <footer>
          <button type="button" onClick={close} autofocus={question.isHarmful}>
            Cancel
          </button>
          <button class={question.isHarmful ? "harmful" : "primary"}>{question.verb}</button>
        </footer>
      </form>
    </dialog>
  );
}
