import type { VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import type { PresencePageMessage, PresenceRequest, PresenceView } from '../../api/schemas/sessions.js';
import { refusalFrom, unreachable } from '../api.js';
import { useCluster } from '../cluster.js';
import { useAction, useNow } from '../hooks.js';
import { assertPasskey, obstacle } from '../webauthn.js';
import { Button } from './button.js';
import { Problem } from './states.js';

const REPLY_TIMEOUT_MS = 15_000;

/** A presence check, with the moment at which its countdown began on this machine's clock. */
export type Check = PresenceView & { since: number };

export function checkFrom(view: PresenceView | null): Check | undefined {
  return view ? { ...view, since: Date.now() } : undefined;
}

function exchange<T extends PresencePageMessage['type']>(
  socket: WebSocket,
  request: PresenceRequest,
  wanted: T,
): Promise<Extract<PresencePageMessage, { type: T }>> {
  const settled = new AbortController();
  return new Promise<Extract<PresencePageMessage, { type: T }>>((resolve, reject) => {
    const receive = ({ data }: MessageEvent): void => {
      const message = typeof data === 'string' ? JSON.parse(data) : undefined;
      if (message?.type === wanted) resolve(message);
      if (message?.type === 'error') reject(refusalFrom(message.error));
    };
    socket.addEventListener('message', receive, { signal: settled.signal });
    setTimeout(() => reject(unreachable()), REPLY_TIMEOUT_MS);
    socket.send(JSON.stringify(request));
  }).finally(() => settled.abort());
}

async function prove(socket: WebSocket): Promise<void> {
  const { options } = await exchange(socket, { type: 'challenge' }, 'challenge');
  const response = await assertPasskey(options);
  await exchange(socket, { type: 'assertion', response }, 'presence');
}

function wording({ check, verified }: Check): { tone: string; title: string; detail: string } {
  if (check === 'idle') return { tone: 'good', title: 'Presence confirmed', detail: 'The next check comes at zero.' };
  if (check === 'overdue') return { tone: 'bad', title: 'You missed a check', detail: 'At zero you are removed.' };
  const detail = verified
    ? 'Answer with your passkey to keep the session going.'
    : 'You count once your passkey is verified.';
  return { tone: 'warn', title: 'Confirm that you are here', detail };
}

/** The countdown, and the one button that answers a check. Browsers prompt for a passkey only after a click. */
export function PresencePrompt(props: { check: Check; socket: WebSocket; onProved?(): void }): VNode {
  const { check, socket, onProved } = props;
  const blocked = obstacle(useCluster().origin);
  const action = useAction();
  const left = Math.max(0, check.since + check.nextInMs - useNow(250));
  const { tone, title, detail } = wording(check);
  const due = check.check !== 'idle';

  useEffect(() => {
    if (!due) return undefined;
    const usual = document.title;
    document.title = '● Presence check · Chaperone';
    return () => {
      if (document.title.startsWith('●')) document.title = usual;
    };
  }, [due]);

  return (
    <section class={`presence ${tone}`} aria-label="Presence check">
      <span class="countdown" role="timer">
        <svg viewBox="0 0 44 44" aria-hidden="true">
          <circle cx="22" cy="22" r="20" />
          <circle cx="22" cy="22" r="20" pathLength={1} stroke-dasharray={`${left / Math.max(1, check.nextInMs)} 1`} />
        </svg>
        {Math.ceil(left / 1000)}
      </span>
      <div aria-live="assertive">
        <strong>{title}</strong>
        <small>{detail}</small>
      </div>
      {due && (
        <Button
          kind="primary"
          icon="key"
          busy={action.busy}
          onClick={() => action.run(() => prove(socket).then(onProved))}
        >
          Confirm presence
        </Button>
      )}
      <Problem problem={blocked ?? (due ? action.problem : undefined)} />
    </section>
  );
}
