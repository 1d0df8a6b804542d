import type { ComponentChildren, VNode } from 'preact';
import { useCluster } from '../cluster.js';
import { useTitle } from '../hooks.js';
import { Icon, type IconName } from './icon.js';
import type { Tone } from './states.js';

export interface PageProps {
  title: string;
  lead?: ComponentChildren;
  badge?: ComponentChildren;
  actions?: ComponentChildren;
  /** The listing that this page is one row of: its path and its name. */
  back?: readonly [string, string];
  /** Fills the window, for a terminal. */
  full?: boolean;
  children: ComponentChildren;
}

export function Page({ title, lead, badge, actions, back, full, children }: PageProps): VNode {
  useTitle(title);
  return (
    <div class={full ? 'page full' : 'page'}>
      <header>
        <div>
          {back && (
            <a class="back" href={back[0]}>
              <Icon name="back" />
              {back[1]}
            </a>
          )}
          <div class="row">
            <h1>{title}</h1>
            {badge}
          </div>
          {lead && <p class="muted">{lead}</p>}
        </div>
        {actions && <div class="row">{actions}</div>}
      </header>
      {children}
    </div>
  );
}

export function Panel(props: { title: string; actions?: ComponentChildren; children: ComponentChildren }): VNode {
  return (
    <section class="card panel" aria-label={props.title}>
      <header>
        <h2>{props.title}</h2>
        {props.actions}
      </header>
      {props.children}
    </section>
  );
}

export function Brand(): VNode {
  return (
    <a class="brand" href="/">
      <img src="/favicon.svg" alt="" width={30} height={30} />
      <span>
        Chaperone<small>{useCluster().cluster}</small>
      </span>
    </a>
  );
}

/** A page with one task and no navigation, which people reach by a link. */
export function Solo({ children }: { children: ComponentChildren }): VNode {
  return (
    <main class="solo">
      <Brand />
      <div class="card stack">{children}</div>
    </main>
  );
}

export function Headline(props: { icon: IconName; tone?: Tone; title: string; children?: ComponentChildren }): VNode {
  useTitle(props.title);
  return (
    <header class="headline" aria-live="polite">
      <span class={`emblem ${props.tone ?? 'accent'}`}>
        <Icon name={props.icon} />
      </span>
      <h1>{props.title}</h1>
      {props.children && <p class="muted">{props.children}</p>}
    </header>
  );
}
