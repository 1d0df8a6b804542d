import type { ComponentChildren, VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import type { RequestRow } from '../../api/schemas/requests.js';
import type { SessionRow } from '../../api/schemas/sessions.js';
import { get, post, route } from '../api.js';
import { useCluster, useMe } from '../cluster.js';
import { useAction, useLoad } from '../hooks.js';
import { navigate } from '../router.js';
import { Button } from './button.js';
import { Person, When } from './data.js';
import { Icon, type IconName } from './icon.js';
import { Brand } from './page.js';
import { Problem } from './states.js';

const TALLY_REFRESH_MS = 5000;

const SECTIONS: readonly (readonly [path: string, icon: IconName, name: string])[] = [
  ['/servers', 'server', 'Servers'],
  ['/databases', 'database', 'Databases'],
  ['/sessions', 'eye', 'Live sessions'],
  ['/requests', 'inbox', 'Access requests'],
  ['/recordings', 'play', 'Recordings'],
  ['/audit', 'list', 'Audit log'],
];

/** By section. */
async function waitingForMe(): Promise<Record<string, number>> {
  const [sessions, requests] = await Promise.all([
    get<SessionRow[]>('/v1/sessions'),
    get<RequestRow[]>('/v1/requests', { view: 'reviewable' }),
  ]);
  return { '/sessions': sessions.filter((row) => row.waitingForMe).length, '/requests': requests.length };
}

function Assumed(): VNode {
  return (
    <>
      {useMe().requests.map(({ id, roles, expires }) => (
        <a key={id} class="assumed" href={route`/requests/${id}`}>
          Assumed: {roles.join(', ')}
          <small>
            Ends <When time={expires} />
          </small>
        </a>
      ))}
    </>
  );
}

function Navigation({ path }: { path: string }): VNode {
  const waiting = useLoad('waiting', waitingForMe, TALLY_REFRESH_MS).value ?? {};
  return (
    <nav aria-label="Sections">
      {SECTIONS.map(([href, icon, name]) => (
        <a key={href} href={href} aria-current={path.startsWith(href) ? 'page' : undefined}>
          <Icon name={icon} />
          {name}
          {Boolean(waiting[href]) && (
            <span class="tally">
              {waiting[href]}
              <span class="unseen"> waiting for you</span>
            </span>
          )}
        </a>
      ))}
    </nav>
  );
}

export function Shell({ path, children }: { path: string; children: ComponentChildren }): VNode {
  const { refresh } = useCluster();
  const me = useMe();
  const main = useRef<HTMLElement>(null);
  const shown = useRef(path);
  const leaving = useAction();

  // As after a real page load, the keyboard and a screen reader start at the new page.
  useLayoutEffect(() => {
    if (shown.current === path) return;
    shown.current = path;
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [path]);

  async function signOut(): Promise<void> {
    await post('/v1/sign-out');
    await refresh();
    navigate('/');
  }
  return (
    <div class="shell">
      <button type="button" class="button skip" onClick={() => main.current?.focus()}>
        Skip to the content
      </button>
      <div class="sidebar">
        <Brand />
        <Navigation path={path} />
        <Assumed />
        <Problem problem={leaving.problem} />
        <footer>
          <a class="self" href="/account">
            <Person name={me.user}>Account</Person>
          </a>
          <Button kind="quiet" icon="exit" label="Sign out" onClick={() => leaving.run(signOut)} />
        </footer>
      </div>
      <main ref={main} tabIndex={-1}>
        {children}
      </main>
    </div>
  );
}
