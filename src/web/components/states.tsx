import type { ComponentChildren, VNode } from 'preact';
import type { Refusal } from '../../../session/refusal.js';
import type { Load } from '../hooks.js';
import { Icon, type IconName } from './icon.js';

export type Tone = 'neutral' | 'good' | 'warn' | 'bad' | 'accent';

export function Badge({ tone = 'neutral', children }: { tone?: Tone; children: ComponentChildren }): VNode {
  return <span class={`badge ${tone}`}>{children}</span>;
}

const NOTICE_ICONS: Record<Tone, IconName> = {
  neutral: 'info',
  accent: 'info',
  good: 'check',
  warn: 'alert',
  bad: 'alert',
};

export function Notice({ tone, children }: { tone: Tone; children: ComponentChildren }): VNode {
  return (
    <div class={`notice ${tone}`} role={tone === 'bad' ? 'alert' : 'status'}>
      <Icon name={NOTICE_ICONS[tone]} />
      <div>{children}</div>
    </div>
  );
}

export function Problem({ problem }: { problem: Refusal | undefined }): VNode | null {
  if (!problem) return null;
  return (
    <Notice tone="bad">
      <strong>{problem.message}</strong> {problem.hint}
    </Notice>
  );
}

export function Empty(props: { icon: IconName; title: string; tone?: Tone; children?: ComponentChildren }): VNode {
  return (
    <div class="empty" role={props.tone === 'bad' ? 'alert' : undefined}>
      <span class={`emblem ${props.tone ?? 'neutral'}`}>
        <Icon name={props.icon} />
      </span>
      <h2>{props.title}</h2>
      {props.children}
    </div>
  );
}

export function Loading(): VNode {
  return (
    <div class="loading" role="status" aria-label="Loading">
      <span />
      <span />
      <span />
    </div>
  );
}

export function Failure({ problem, retry }: { problem: Refusal; retry?: () => void }): VNode {
  const passing = problem.kind === 'unavailable' || problem.kind === 'limit';
  return (
    <Empty icon={problem.kind === 'denied' ? 'lock' : 'alert'} title={problem.message} tone="bad">
      {problem.hint && <p>{problem.hint}</p>}
      {passing && retry && (
        <button type="button" class="button" onClick={retry}>
          Try again
        </button>
      )}
    </Empty>
  );
}

/** Shows the loading and error states, and otherwise what `children` makes of the value. */
export function Loaded<T>({ load, children }: { load: Load<T>; children: (value: T) => ComponentChildren }): VNode {
  if (load.value === undefined)
    return load.problem ? <Failure problem={load.problem} retry={load.reload} /> : <Loading />;
  return (
    <>
      <Problem problem={load.problem} />
      {children(load.value)}
    </>
  );
}
