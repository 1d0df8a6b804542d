import type { ComponentChildren, VNode } from 'preact';
import { useId, useLayoutEffect, useRef } from 'preact/hooks';
import { Button } from './button.js';

/** Open for as long as it is rendered. The browser keeps the focus inside, closes it on Escape, and restores the focus. */
export function Dialog(props: { title: string; onClose(): void; children: ComponentChildren }): VNode {
  const element = useRef<HTMLDialogElement>(null);
  const id = useId();
  useLayoutEffect(() => {
    const dialog = element.current;
    dialog?.showModal();
    return () => dialog?.close();
  }, []);
  return (
    <dialog ref={element} aria-labelledby={id} onCancel={props.onClose}>
      <h2 id={id}>{props.title}</h2>
      {props.children}
      <span class="dismiss">
        <Button kind="quiet" icon="close" label="Close" onClick={props.onClose} />
      </span>
    </dialog>
  );
}
