import type { VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';
import { Button } from './button.js';

const COPIED_FOR_MS = 1500;

/** A command to paste into a shell. */
export function Command({ text }: { text: string }): VNode {
  const [copied, setCopied] = useState(false);
  const code = useRef<HTMLElement>(null);
  async function copy(): Promise<void> {
    try {
      await navigator.clipboard.writeText(text);
      setCopied(true);
      setTimeout(() => setCopied(false), COPIED_FOR_MS);
    } catch {
      // The browser withholds the clipboard, so the person copies it themselves.
      if (code.current) getSelection()?.selectAllChildren(code.current);
    }
  }
  return (
    <div class="command">
      <code ref={code}>{text}</code>
      <Button
        kind="quiet"
        icon={copied ? 'check' : 'copy'}
        label={copied ? 'Copied' : 'Copy the command'}
        onClick={copy}
      />
    </div>
  );
}
