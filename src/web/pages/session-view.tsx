import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { JoinMode, SessionRow } from '../../api/schemas/sessions.js';
import { Button } from '../components/button.js';
import { Dialog } from '../components/dialog.js';
import { Page, Panel } from '../components/page.js';
import { PresencePrompt } from '../components/presence.js';
import { Needs, Participants, SessionDetails, StateBadge, sessionTitle } from '../components/session-facts.js';
import { Badge, Notice } from '../components/states.js';
import { TerminalFrame } from '../components/terminal-frame.js';
import { useLeaveWarning } from '../hooks.js';
import { openScreen, type Screen } from '../terminal/screen.js';
import { type Watch, type Watched, watchSession } from '../terminal/watch.js';

export const BACK = ['/sessions', 'Live sessions'] as const;

const SHOWING = {
  pending: 'Waiting for the session to start,',
  running: 'Watching',
  paused: 'Paused. You are here',
} as const;

/** The keys of `chaperone join`, for those who cannot type into the session. */
function shortcuts(mode: JoinMode, watch: Watch, screen: Screen): (event: KeyboardEvent) => void {
  return (event) => {
    if (mode === 'peer' || event.repeat || event.metaKey || event.altKey || document.querySelector('dialog')) return;
    const copying = event.ctrlKey && (screen.terminal.hasSelection() || getSelection()?.isCollapsed === false);
    if (event.key === 'c' && !copying) watch.leave();
    if (event.key === 't' && !event.ctrlKey && mode === 'moderator') watch.terminate();
  };
}

function Keys({ mode }: { mode: JoinMode }): VNode {
  if (mode === 'peer') {
    return (
      <>
        <kbd>Enter</kbd> <kbd>~</kbd> <kbd>.</kbd> leave <kbd>Ctrl+F6</kbd> release the keyboard
      </>
    );
  }
  return (
    <>
      <kbd>c</kbd> leave
      {mode === 'moderator' && (
        <>
          <kbd>t</kbd> terminate
        </>
      )}
    </>
  );
}

function Activity({ notices }: { notices: Watched['notices'] }): VNode | null {
  if (notices.length === 0) return null;
  return (
    <Panel title="Activity">
      <div class="activity" role="log">
        {notices.map(({ id, time, text }) => (
          <p key={id}>
            <time>{new Date(time).toLocaleTimeString(undefined, { hourCycle: 'h23' })}</time>
            {text}
          </p>
        ))}
      </div>
    </Panel>
  );
}

function ConfirmTermination(props: { session: SessionRow; onConfirm(): void; onClose(): void }): VNode {
  const { kind, user } = props.session;
  return (
    <Dialog title="Terminate this session?" onClose={props.onClose}>
      <div class="stack">
        <p class="muted">
          {kind === 'db'
            ? `The running statement stops, the transaction rolls back, and ${user} is disconnected.`
            : `The terminal is hung up, and ${user} is disconnected at once.`}
        </p>
        <div class="row end">
          <Button onClick={props.onClose}>Cancel</Button>
          <Button kind="danger" icon="stop" onClick={props.onConfirm}>
            Terminate session
          </Button>
        </div>
      </div>
    </Dialog>
  );
}

export function SessionView({
  session,
  mode,
  onRejoin,
}: {
  session: SessionRow;
  mode: JoinMode;
  onRejoin(): void;
}): VNode {
  const box = useRef<HTMLDivElement>(null);
  const [live, setLive] = useState<{ watch: Watch; screen: Screen }>();
  const [{ status = session, settings, check, notices, ending }, setWatched] = useState<Watched>({
    settings: [],
    notices: [],
  });
  const [confirming, setConfirming] = useState(false);
  useLeaveWarning(!ending && session.moderated && mode !== 'observer');

  useEffect(() => {
    if (!box.current) return undefined;
    const screen = openScreen(box.current);
    const watch = watchSession(session.id, mode, screen, setWatched);
    const onKey = shortcuts(mode, watch, screen);
    addEventListener('keydown', onKey, true);
    screen.terminal.focus();
    setLive({ watch, screen });
    return () => {
      removeEventListener('keydown', onKey, true);
      watch.leave();
      screen.dispose();
    };
  }, [session.id, mode]);

  const actions = (
    <>
      <Button icon="exit" onClick={() => live?.watch.leave()}>
        Leave
      </Button>
      {mode === 'moderator' && (
        <Button kind="danger" icon="stop" onClick={() => setConfirming(true)}>
          Terminate
        </Button>
      )}
    </>
  );
  const rejoin = ending?.canRejoin && (
    <Button kind="primary" focused onClick={onRejoin}>
      Rejoin
    </Button>
  );
  return (
    <Page
      full
      title={sessionTitle(session)}
      back={BACK}
      badge={
        ending ? <Badge>{ending.canRejoin ? 'Not watching' : 'Ended'}</Badge> : <StateBadge state={status.state} />
      }
      actions={ending ? rejoin : actions}
    >
      <div class="watching">
        <TerminalFrame
          box={box}
          title={ending ? 'The last screen' : `${SHOWING[status.state]} as ${mode}`}
          keys={!ending && <Keys mode={mode} />}
        />
        <aside>
          {ending && <Notice tone="warn">{ending.message}</Notice>}
          {check && live && (
            <PresencePrompt check={check} socket={live.watch.socket} onProved={() => live.screen.terminal.focus()} />
          )}
          {!ending && <Needs status={status} />}
          {!ending && <Participants owner={session.user} status={status} />}
          <SessionDetails session={session} settings={settings} />
          <Activity notices={notices} />
        </aside>
      </div>
      {confirming && !ending && (
        <ConfirmTermination
          session={session}
          onConfirm={() => live?.watch.terminate()}
          onClose={() => setConfirming(false)}
        />
      )}
    </Page>
  );
}
