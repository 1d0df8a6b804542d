import type { ComponentChildren, RefObject, VNode } from 'preact';

export function TerminalFrame(props: {
  box: RefObject<HTMLDivElement | null>;
  title: string;
  keys: ComponentChildren;
}): VNode {
  return (
    <section class="terminal-frame" aria-label="Terminal">
      <header>
        <span>{props.title}</span>
        <span class="keys">{props.keys}</span>
      </header>
      <div class="screen">
        <div ref={props.box} />
      </div>
    </section>
  );
}
