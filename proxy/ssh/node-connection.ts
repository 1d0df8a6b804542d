import { printable } from '../../session/printable.js';
import { Refusal } from '../../session/refusal.js';
import type { SshPermit } from '../target.js';
import { refusalEvent } from './events.js';
import { Forwarding, LOCAL_CHANNELS, REMOTE_REQUESTS } from './forwarding.js';
import type { Link, OpenRequest } from './link.js';
import { NO_BYTES, OPEN_FAILURE } from './messages.js';
import { SessionChannel } from './session-channel.js';
import { type SshProxy, Visit } from './visit.js';
import { WireError } from './wire.js';

/** OpenSSH exits on a disconnect without printing what its sessions were just sent, so they get this long to close. */
const FAREWELL_MS = 250;

/** Serves a client that has logged in to a node. It takes over the permit. */
export function serveNode(proxy: SshProxy, permit: SshPermit, client: Link): void {
  let sessions = 0;
  let noMoreSessions = false;

  const visit: Visit = new Visit(proxy, permit, {
    open: (request) => forwarding.openFromTarget(request),
    targetLost: (reason) => client.whenEmpty(() => client.disconnect(reason.message)),
    auditBehind: (caughtUp) => client.pauseUntil(caughtUp),
    ended(reason, told) {
      stopFollowing();
      if (!reason) return;
      const disconnect = (): void => client.disconnect(printable(reason.advice));
      if (!told) return disconnect();
      proxy.clock.after(FAREWELL_MS, disconnect);
      client.whenEmpty(disconnect);
    },
  });
  const forwarding = new Forwarding(visit, client);
  const stopFollowing = permit.moderation.onChange(() => {
    if (!forwarding.used || !permit.moderation.required()) return;
    visit.expel(new Refusal('denied', 'moderation_required', 'Your sessions are now moderated, so forwarding ends.'));
  });

  function openSession(request: OpenRequest): void {
    const { maxSessions } = permit.options;
    if (noMoreSessions) {
      request.refuse(OPEN_FAILURE.prohibited, 'The client asked for no more sessions.');
    } else if (maxSessions && sessions >= maxSessions) {
      const text = `Your roles limit the sessions on one connection to ${maxSessions} (max_sessions).`;
      const refusal = new Refusal('limit', 'max_sessions', text);
      visit.audit(refusalEvent('rejected', permit, refusal, { reason: 'max_sessions', max: maxSessions }));
      request.refuse(OPEN_FAILURE.prohibited, text);
    } else {
      sessions++;
      new SessionChannel(visit, forwarding, request.accept(), () => sessions--);
    }
  }

  client.listen({
    open(request) {
      if (visit.ended) request.refuse(OPEN_FAILURE.prohibited, 'This connection is closing.');
      else if (request.type === 'session') openSession(request);
      else if (LOCAL_CHANNELS.has(request.type)) forwarding.openLocal(request);
      else request.refuse(OPEN_FAILURE.unknownType, 'The proxy does not carry this kind of channel.');
    },
    request(name, body, reply) {
      if (REMOTE_REQUESTS.test(name) && !visit.ended) return forwarding.requestRemote(name, Buffer.from(body), reply);
      const closesDoor = name === 'no-more-sessions@openssh.com';
      noMoreSessions ||= closesDoor;
      reply(closesDoor ? NO_BYTES : undefined);
    },
    closed(error) {
      const isFault = [WireError, TypeError, RangeError].some((kind) => error instanceof kind);
      proxy.log[isFault ? 'warn' : 'debug']({ user: permit.identity.user, err: error }, 'an SSH connection closed');
      visit.end();
    },
  });
}
