// Helpers for forms that keep their own values.

export type Fields = Record<string, string>;

export function onSubmit(act: (fields: Fields) => void): (event: SubmitEvent) => void {
  return (event) => {
    event.preventDefault();
    const data = new FormData(event.currentTarget as HTMLFormElement, event.submitter);
    act(Object.fromEntries(data) as Fields);
  };
}

/** As a `ref`, it gives an element the focus when it appears. On a phone, that would raise the keyboard. */
export function focusOnce(element: HTMLElement | null): void {
  if (!matchMedia("(pointer: coarse)").matches) element?.focus();
}
