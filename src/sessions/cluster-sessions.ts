import { json } from 'node:stream/consumers';
import type { Peers } from '../../proxy/peers.js';
import { type Clock, withDeadline } from '../../session/clock.js';
import type { LocalSessions } from '../../session/host.js';
import type { Joiner, Participant } from '../../session/participant.js';
import { Refusal } from '../../session/refusal.js';
import type { Session } from '../../session/session.js';
import { noSuchSession } from '../../session/wording.js';
import type { Caller } from '../api/routes.js';
import type { SessionRow } from '../api/schemas/sessions.js';
import { type Channel, relay, streamChannel } from './channel.js';
import { problem, type Services, sendJson, serveJoin, servePresencePage } from './conversation.js';

/** An instance that takes longer is left out of the answer, so that a dead one does not hold up every listing. */
const ASK_TIMEOUT_MS = 3000;
const SERVICES = { list: 'sessions.list/1', find: 'sessions.find/1', attach: 'sessions.attach/1' };

/** A seat in a session, or the presence page of one. */
export type Attachment = { to: 'session'; id: string; joiner: Joiner } | { to: 'presence'; id: string };

interface ListRequest {
  caller: Caller;
  id: string | undefined;
}

export interface ClusterSessions {
  /** What the caller may see, on every instance. With `id`, that session alone. */
  list(caller: Caller, id?: string): Promise<SessionRow[]>;
  /** The instance that holds the session makes every decision; any other only relays. */
  attach(attachment: Attachment, channel: Channel): Promise<void>;
}

export interface ClusterSessionOptions extends Services {
  host: LocalSessions;
  peers: Peers;
  clock: Clock;
  /** Undefined when the caller may not see the session. */
  rowFor(session: Session, caller: Caller, verb: 'list' | 'read'): SessionRow | undefined;
}

function notFound({ to }: Attachment): Refusal {
  if (to === 'session') return noSuchSession();
  return new Refusal('not_found', 'presence_not_found', 'This link is no longer in use.', {
    hint: 'Each "chaperone join" prints a link of its own, which lasts until you leave.',
  });
}

export function clusterSessions(options: ClusterSessionOptions): ClusterSessions {
  const { host, peers, clock, log } = options;

  function listHere({ caller, id }: ListRequest): SessionRow[] {
    const sessions = id === undefined ? [...host.live.values()] : [host.live.get(id)];
    const verb = id === undefined ? 'list' : 'read';
    return sessions.flatMap((session) => (session && options.rowFor(session, caller, verb)) ?? []);
  }

  function checkedUnder(id: string): [Session, Participant] | undefined {
    for (const session of host.live.values()) {
      for (const participant of session.roster.everyone) {
        if (participant.presence?.id === id) return [session, participant];
      }
    }
    return undefined;
  }

  function isHere({ to, id }: Attachment): boolean {
    return to === 'session' ? host.live.has(id) : checkedUnder(id) !== undefined;
  }

  async function attachHere(attachment: Attachment, channel: Channel): Promise<void> {
    if (attachment.to === 'session') {
      const session = host.live.get(attachment.id);
      if (session) return serveJoin(session, attachment.joiner, channel, options);
    } else {
      const found = checkedUnder(attachment.id);
      if (found) return servePresencePage(...found, channel, options);
    }
    throw notFound(attachment);
  }

  async function ask<T>(instance: string, service: string, question: unknown): Promise<T | undefined> {
    const opening = peers.open(instance, service, question);
    try {
      const answer = opening.then((stream) => json(stream));
      return (await withDeadline(clock, ASK_TIMEOUT_MS, answer, () => new Error('no answer'))) as T;
    } catch (err) {
      log.warn({ err, instance }, 'An instance did not answer about its sessions');
      return undefined;
    } finally {
      opening.then(
        (stream) => stream.destroy(),
        () => {},
      );
    }
  }

  /** The first instance to say that it has it, without waiting for the rest. */
  function holderOf(attachment: Attachment): Promise<string> {
    const claims = peers.others().map(async (instance) => {
      if (await ask<boolean>(instance, SERVICES.find, attachment)) return instance;
      throw notFound(attachment);
    });
    return Promise.any(claims).catch(() => Promise.reject(notFound(attachment)));
  }

  async function refusing(channel: Channel, work: Promise<void>): Promise<void> {
    try {
      await work;
    } catch (error) {
      sendJson(channel, { type: 'refused', error: problem(error, log) });
      channel.close();
    }
  }

  async function attachThere(attachment: Attachment, channel: Channel): Promise<void> {
    const stream = await peers.open(await holderOf(attachment), SERVICES.attach, attachment);
    relay(channel, streamChannel(stream));
  }

  // Only another instance can reach these, and it has authenticated the caller that it names.
  peers.serve(SERVICES.list, (stream, header) => {
    stream.end(JSON.stringify(listHere(header as ListRequest))).resume();
  });
  peers.serve(SERVICES.find, (stream, header) => {
    stream.end(JSON.stringify(isHere(header as Attachment))).resume();
  });
  peers.serve(SERVICES.attach, (stream, header) => {
    const channel = streamChannel(stream);
    return refusing(channel, attachHere(header as Attachment, channel));
  });

  return {
    async list(caller, id) {
      const request = { caller, id };
      const here = listHere(request);
      const others = id !== undefined && host.live.has(id) ? [] : peers.others();
      const there = await Promise.all(others.map((instance) => ask<SessionRow[]>(instance, SERVICES.list, request)));
      return [...here, ...there.flatMap((rows) => rows ?? [])].sort(
        (a, b) => Number(b.waitingForMe) - Number(a.waitingForMe) || a.created.localeCompare(b.created),
      );
    },
    attach: (attachment, channel) =>
      refusing(channel, (isHere(attachment) ? attachHere : attachThere)(attachment, channel)),
  };
}
