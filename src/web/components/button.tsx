import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import { Icon, type IconName } from './icon.js';

export interface ButtonProps {
  kind?: 'primary' | 'danger' | 'quiet' | undefined;
  icon?: IconName;
  /** Without it, the button submits its form. */
  onClick?: () => void;
  busy?: boolean;
  disabled?: boolean;
  /** Takes the keyboard's focus when it appears. */
  focused?: boolean;
  /** For a button that shows only an icon, or whose text repeats on every row. */
  label?: string;
  children?: ComponentChildren;
}

export function Button({ kind, icon, onClick, busy, disabled, focused, label, children }: ButtonProps): VNode {
  const element = useRef<HTMLButtonElement>(null);
  useEffect(() => {
    if (focused) element.current?.focus();
  }, [focused]);
  return (
    <button
      ref={element}
      type={onClick ? 'button' : 'submit'}
      class={`button ${kind ?? ''} ${children ? '' : 'square'}`}
      onClick={onClick}
      disabled={disabled}
      aria-busy={busy}
      aria-label={label}
      title={children ? undefined : label}
    >
      {busy ? <span class="spinner" /> : icon && <Icon name={icon} />}
      {children}
    </button>
  );
}
