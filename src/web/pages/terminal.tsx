import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { TerminalClientMessage, TerminalServerMessage } from '../../api/schemas/terminal.js';
import { openSocket, type Query } from '../api.js';
import { Button } from '../components/button.js';
import { Dialog } from '../components/dialog.js';
import { Field, Form } from '../components/form.js';
import { MfaApproval } from '../components/mfa-approval.js';
import { Page, Panel } from '../components/page.js';
import { Badge, Notice } from '../components/states.js';
import { TerminalFrame } from '../components/terminal-frame.js';
import { listFrom } from '../format.js';
import { useLeaveWarning } from '../hooks.js';
import { openScreen, type Screen } from '../terminal/screen.js';

const BACK = ['/servers', 'Servers'] as const;

/** A browser reads its sockets as fast as it can, so without these Ctrl-C would wait behind megabytes of output. */
const HOLD_OVER_BYTES = 512 * 1024;
const RESUME_UNDER_BYTES = 64 * 1024;

interface Progress {
  mfa?: string | undefined;
  open?: boolean;
  ending?: { text: string; refused: boolean };
}

function progressOf(message: TerminalServerMessage): Progress {
  if (message.type === 'mfa') return { mfa: message.link.split('/').at(-1) };
  if (message.type === 'session') return { open: true };
  if (message.type === 'refused')
    return { ending: { text: `${message.error.message} ${message.error.hint ?? ''}`, refused: true } };
  const outcome = message.signal ? ` by signal ${message.signal}` : '';
  const status = message.status === undefined ? outcome : ` with exit status ${message.status}`;
  return { ending: { text: `The session ended${status}.`, refused: false } };
}

function connect(screen: Screen, query: Query, changed: (progress: Progress) => void): WebSocket {
  const { terminal } = screen;
  const socket = openSocket('/v1/terminal', { ...query, cols: terminal.cols, rows: terminal.rows });
  const send = (data: string | Uint8Array<ArrayBuffer>): void => {
    if (socket.readyState === WebSocket.OPEN) socket.send(data);
  };
  const tell = (message: TerminalClientMessage): void => send(JSON.stringify(message));
  const sendSize = (): void => tell({ type: 'resize', cols: terminal.cols, rows: terminal.rows });
  let undrawn = 0;
  let holding = false;
  function account(bytes: number): void {
    undrawn += bytes;
    const hold = undrawn > (holding ? RESUME_UNDER_BYTES : HOLD_OVER_BYTES);
    if (hold !== holding) tell({ type: 'flow', hold });
    holding = hold;
  }
  function draw(output: Uint8Array): void {
    account(output.length);
    terminal.write(output, () => account(-output.length));
  }
  screen.onInput(send);
  terminal.onResize(sendSize);
  socket.addEventListener('open', sendSize);
  socket.addEventListener('close', () =>
    changed({ ending: { text: 'The connection to the proxy was lost.', refused: true } }),
  );
  socket.addEventListener('message', ({ data }: MessageEvent<string | ArrayBuffer>) => {
    if (typeof data === 'string') changed(progressOf(JSON.parse(data)));
    else draw(new Uint8Array(data));
  });
  return socket;
}

function Shell({ title, query, onAgain }: { title: string; query: Query; onAgain(): void }): VNode {
  const box = useRef<HTMLDivElement>(null);
  const live = useRef<{ socket: WebSocket; screen: Screen }>(undefined);
  const [{ mfa, open, ending }, setProgress] = useState<Progress>({});
  useLeaveWarning(Boolean(open) && !ending);

  const changed = (change: Progress): void =>
    setProgress((before) => (before.ending ? before : { ...before, ...change }));
  function disconnect(): void {
    changed({ ending: { text: 'You disconnected.', refused: false } });
    live.current?.socket.close();
  }
  useEffect(() => {
    if (!box.current) return undefined;
    const screen = openScreen(box.current);
    const socket = connect(screen, query, changed);
    live.current = { socket, screen };
    return () => {
      socket.close();
      screen.dispose();
    };
  }, [query]);
  useEffect(() => {
    if (!mfa) live.current?.screen.terminal.focus();
  }, [mfa]);

  const badge = open ? <Badge tone="good">Connected</Badge> : <Badge tone="warn">Connecting</Badge>;
  const actions = ending ? (
    <Button key="again" kind="primary" focused onClick={onAgain}>
      Connect again
    </Button>
  ) : (
    <Button key="end" icon="exit" onClick={disconnect}>
      Disconnect
    </Button>
  );
  const keys = (
    <>
      <kbd>Ctrl+F6</kbd> release the keyboard
    </>
  );
  return (
    <Page full title={title} back={BACK} badge={ending ? <Badge>Closed</Badge> : badge} actions={actions}>
      {ending && <Notice tone={ending.refused ? 'bad' : 'neutral'}>{ending.text}</Notice>}
      <TerminalFrame box={box} title="SSH" keys={keys} />
      {mfa && !ending && (
        <Dialog title="This connection needs your passkey" onClose={disconnect}>
          <MfaApproval id={mfa} onAnswer={() => changed({ mfa: undefined })} />
        </Dialog>
      )}
    </Page>
  );
}

/** A link alone opens no shell: another site could otherwise start sessions in someone's name. */
export function TerminalPage({ node, login }: { node: string; login: string }): VNode {
  const [reason, setReason] = useState('');
  const [invite, setInvite] = useState('');
  const [query, setQuery] = useState<Query>();
  const title = `${login}@${node}`;
  if (query) return <Shell title={title} query={query} onAgain={() => setQuery(undefined)} />;
  return (
    <Page title={title} back={BACK}>
      <div class="columns">
        <Panel title="Open a terminal">
          <Form onSubmit={() => setQuery({ node, login, reason, invite: listFrom(invite).join(',') })}>
            <Field
              label="Reason"
              help="Optional. Moderators see it, and the audit log keeps it."
              maxLength={1024}
              value={reason}
              onChange={setReason}
            />
            <Field
              label="Invite"
              help="Optional. User names, separated by commas."
              maxLength={1024}
              value={invite}
              onChange={setInvite}
            />
            <div class="row end">
              <Button kind="primary" icon="terminal" focused>
                Connect
              </Button>
            </div>
          </Form>
        </Panel>
      </div>
    </Page>
  );
}
