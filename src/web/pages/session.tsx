import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { JoinMode, SessionRow } from '../../api/schemas/sessions.js';
import { get, route } from '../api.js';
import { Button } from '../components/button.js';
import { Command } from '../components/command.js';
import { Page, Panel } from '../components/page.js';
import { Needs, Participants, SessionDetails, StateBadge, sessionTitle } from '../components/session-facts.js';
import { Failure, Loaded, Notice } from '../components/states.js';
import { useLoad } from '../hooks.js';
import { BACK, SessionView } from './session-view.js';

const REFRESH_MS = 2000;

const MODES: Readonly<Record<JoinMode, string>> = {
  moderator: 'Watch, and end the session if you must.',
  observer: 'Watch only.',
  peer: 'Watch and type.',
};

interface Joined {
  session: SessionRow;
  mode: JoinMode;
  attempt: number;
}

function JoinChoices({ session, onJoin }: { session: SessionRow; onJoin(mode: JoinMode): void }): VNode {
  if (!session.watchable)
    return <Notice tone="neutral">This session has no terminal, so there is nothing to watch.</Notice>;
  if (session.modes.length === 0) return <Notice tone="neutral">Your roles do not let you join this session.</Notice>;
  return (
    <>
      <ul class="entries">
        {session.modes.map((mode, place) => (
          <li key={mode}>
            <span class="muted">{MODES[mode]}</span>
            <Button kind={place === 0 ? 'primary' : undefined} onClick={() => onJoin(mode)}>
              Join as {mode}
            </Button>
          </li>
        ))}
      </ul>
      {session.waitingForMe && <small>The session depends on you once you join: leaving pauses or ends it.</small>}
      <Command text={`chaperone join ${session.id}`} />
    </>
  );
}

/** Opening a link never joins: joining can release a session, and so takes a decision. */
function Lobby({ id, onJoin }: { id: string; onJoin(session: SessionRow, mode: JoinMode): void }): VNode {
  const load = useLoad(id, () => get<SessionRow>(route`/v1/sessions/${id}`), REFRESH_MS);
  if (load.problem?.kind === 'not_found') {
    return (
      <Page title="Session" back={BACK}>
        <Failure problem={load.problem} />
      </Page>
    );
  }
  const { value } = load;
  return (
    <Page
      title={value ? sessionTitle(value) : 'Session'}
      back={BACK}
      badge={value && <StateBadge state={value.state} />}
    >
      <Loaded load={load}>
        {(session) => (
          <div class="columns">
            <div class="stack">
              <Needs status={session} />
              <Panel title="Join">
                <JoinChoices session={session} onJoin={(mode) => onJoin(session, mode)} />
              </Panel>
            </div>
            <div class="stack">
              <SessionDetails session={session} />
              <Participants owner={session.user} status={session} />
            </div>
          </div>
        )}
      </Loaded>
    </Page>
  );
}

export function SessionPage({ id }: { id: string }): VNode {
  const [joined, setJoined] = useState<Joined>();
  if (!joined) return <Lobby id={id} onJoin={(session, mode) => setJoined({ session, mode, attempt: 0 })} />;
  const { session, mode, attempt } = joined;
  return (
    <SessionView
      key={attempt}
      session={session}
      mode={mode}
      onRejoin={() => setJoined({ ...joined, attempt: attempt + 1 })}
    />
  );
}
