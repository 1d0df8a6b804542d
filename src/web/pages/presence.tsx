import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { PresencePageMessage } from '../../api/schemas/sessions.js';
import { openSocket, route } from '../api.js';
import { Button } from '../components/button.js';
import { Facts } from '../components/data.js';
import { Headline, Solo } from '../components/page.js';
import { type Check, checkFrom, PresencePrompt } from '../components/presence.js';
import { Loading, Notice } from '../components/states.js';

interface Attachment {
  socket?: WebSocket;
  about?: Extract<PresencePageMessage, { type: 'attached' }>;
  check?: Check | undefined;
  over?: string;
  lost?: boolean;
}

function changeFor(message: PresencePageMessage): Attachment {
  if (message.type === 'attached') return { about: message };
  if (message.type === 'presence') return { check: checkFrom(message.presence) };
  if (message.type === 'ended') return { over: message.message };
  if (message.type === 'refused') return { over: `${message.error.message} ${message.error.hint ?? ''}` };
  return {};
}

/** Answers the presence checks of someone who watches from `chaperone join`. */
export function PresencePage({ id }: { id: string }): VNode {
  const [{ socket, about, check, over, lost }, setState] = useState<Attachment>({});
  useEffect(() => {
    const opened = openSocket(route`/v1/presence/${id}`);
    const apply = (change: Attachment): void => setState((before) => ({ ...before, ...change }));
    opened.addEventListener('message', ({ data }) => apply(changeFor(JSON.parse(data))));
    opened.addEventListener('close', () => apply({ lost: true }));
    setState({ socket: opened });
    return () => opened.close();
  }, [id]);

  if (over) {
    return (
      <Solo>
        <Headline icon="stop" tone="neutral" title="No more checks">
          {over}
        </Headline>
      </Solo>
    );
  }
  if (lost) {
    return (
      <Solo>
        <Headline icon="alert" tone="bad" title="The connection was lost">
          Reconnect before your next check is due.
        </Headline>
        <Button kind="primary" focused onClick={() => location.reload()}>
          Reconnect
        </Button>
      </Solo>
    );
  }
  if (!about || !socket) {
    return (
      <Solo>
        <Loading />
      </Solo>
    );
  }
  const { session } = about;
  return (
    <Solo>
      <Headline icon="eye" title="Presence checks">
        Keep this page open while you watch from your terminal.
      </Headline>
      <Facts facts={{ Watching: `${session.user} on ${session.target}`, As: about.user }} />
      {check ? <PresencePrompt check={check} socket={socket} /> : <Notice tone="neutral">No check applies now.</Notice>}
    </Solo>
  );
}
