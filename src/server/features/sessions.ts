import { createSessionHost, type LocalSessions } from '../../../session/host.js';
import { Refusal } from '../../../session/refusal.js';
import type { Session } from '../../../session/session.js';
import type { SessionFacts, SessionStatus } from '../../../session/watch-protocol.js';
import type { Caller } from '../../api/routes.js';
import type { SessionRow } from '../../api/schemas/sessions.js';
import { sessionRoutes } from '../../api/sessions.js';
import type { Passkeys } from '../../identity/passkeys.js';
import { clusterSessions } from '../../sessions/cluster-sessions.js';
import { presenceChecks } from '../../sessions/presence-checks.js';
import type { Core } from '../core.js';
import type { Announcement } from '../webhook.js';

function announcement(session: SessionFacts & SessionStatus, link: string): Announcement {
  const { id, kind, state, user, login, target, command, database, reason, invited, needs, participants } = session;
  const where = `${kind === 'ssh' ? 'SSH' : 'database'} session of ${user} on ${login}@${target}`;
  const sentences = [
    `The ${where} is ${state === 'paused' ? 'paused' : 'waiting'}.`,
    ...needs,
    invited.length > 0 && `Invited: ${invited.join(', ')}.`,
    reason && `Reason: ${JSON.stringify(reason)}.`,
    command && `Command: ${command}`,
  ];
  return {
    event: state === 'paused' ? 'session.paused' : 'session.waiting',
    text: sentences.filter(Boolean).join(' '),
    link,
    data: { id, kind, user, login, target, command, database, reason, invited, needs, participants },
  };
}

export function startSessions(core: Core, { passkeys }: { passkeys: Passkeys }): LocalSessions {
  const { config, clock, log, audit, recordings, access, peers } = core;
  const joinLink = (id: string): string => `${config.webOrigin}/sessions/${id}`;
  const host = createSessionHost({
    clock,
    log,
    audit,
    recordings,
    ...config.sessions,
    presence: { ...config.presence, link: (id) => `${config.webOrigin}/presence/${id}` },
    joinModes: access.joinModes,
    joinLink,
    onHeld: (session) => core.webhook.announce(announcement(session, joinLink(session.id))),
  });

  function rowFor(session: Session, caller: Caller, verb: 'list' | 'read'): SessionRow | undefined {
    const { facts, roster, state } = session;
    const identity = caller.kind === 'user' ? caller.identity : undefined;
    const modes = identity ? roster.modesFor(identity) : [];
    const status = session.status();
    const participants = [facts.user, ...status.participants.map(({ user }) => user)];
    const ruled = { session: { ...facts, state, participants } };
    if (modes.length === 0 && !access.allows(caller, 'session_tracker', verb, ruled)) return undefined;
    return {
      ...facts,
      ...status,
      modes: facts.watchable ? modes : [],
      waitingForMe:
        identity !== undefined && state !== 'running' && modes.some((mode) => roster.awaits({ identity, mode })),
      link: joinLink(facts.id),
    };
  }

  const answerPresence = presenceChecks(passkeys, clock);
  sessionRoutes(
    core.routes,
    clusterSessions({ host, peers, clock, log, rowFor, answerPresence, hasPasskey: passkeys.has }),
  );
  core.onStop(() => host.closeAll(new Refusal('unavailable', 'shutting_down', 'The proxy is shutting down.')));
  return host;
}
