import type { JoinMode } from '../../../session/permit.js';
import {
  appliesTo,
  coversSession,
  evaluateModeration,
  grantedModes,
  isAwaited,
  isLegacyPeer,
  joinModes,
  requirementsOf,
  type SessionFacts,
} from '../moderation.js';
import type { HeldRole } from '../role.js';
import type { Subject } from '../subject.js';
import { type Explanation, type Finding, finding, listed } from './explanation.js';

function rightFindings(role: HeldRole, session: SessionFacts): Finding[] {
  const denies = role.deny.joins.flatMap((right, index) =>
    coversSession(right, session)
      ? finding('deny', role, ['deny', 'join_sessions', index], `removes ${listed(right.modes)}`)
      : [],
  );
  const allows = role.allow.joins.map((right, index) => {
    const path = ['allow', 'join_sessions', index];
    const covered = listed(role.allow.source.join_sessions?.[index]?.roles ?? []);
    const obstacle =
      (role.limitedTo && 'the role is held only for named resources') ||
      (!appliesTo(right, session.kind) && `its kinds are ${listed(right.kinds)}`) ||
      (!coversSession(right, session) &&
        `it covers ${covered}, and the owner holds ${listed(session.owner.roleNames)}`);
    if (obstacle) return finding('near', role, path, `would give ${listed(right.modes)}, but ${obstacle}`);
    return finding('allow', role, path, `gives ${listed(right.modes)}`);
  });
  return [...denies, ...allows];
}

function requirementFindings(
  person: Subject,
  session: SessionFacts,
  effect: Finding['effect'],
  text: string,
): Finding[] {
  return requirementsOf(person, session.kind).map(({ role }) =>
    finding(effect, role, ['allow', 'require_session_join'], text),
  );
}

export function explainJoin(joiner: Subject, session: SessionFacts): Explanation<JoinMode[]> {
  const modes = joinModes(joiner, session);
  if (joiner.name === session.owner.name) {
    return {
      answer: modes,
      allowed: true,
      summary: 'The owner may rejoin in any mode, and never counts.',
      findings: [],
      terms: [],
    };
  }
  const findings = joiner.roles.flatMap((role) => rightFindings(role, session));
  if (isLegacyPeer(joiner, session)) {
    const text = 'is v3 or v4, like all their roles, so they may be a peer wherever they can use the login';
    findings.push(...joiner.roles.slice(0, 1).map((role) => finding('allow', role, [], text)));
  }
  if (grantedModes(joiner, session).includes('peer')) {
    const text = 'requires moderators, so they can be a peer only while this session has those too';
    findings.push(...requirementFindings(joiner, session, modes.includes('peer') ? 'note' : 'deny', text));
  }
  const empty = { ...session, participants: [] };
  const counting = modes.filter((mode) => isAwaited({ subject: joiner, mode }, empty));
  const { needs } = evaluateModeration(empty);
  const terms: Explanation<unknown>['terms'] = needs.map((need) => ['moderators', need]);
  if (needs.length > 0) terms.push(['would count as', listed(counting, 'nobody who is needed')]);
  const summary =
    modes.length > 0
      ? `${joiner.name} may join as ${listed(modes)}.`
      : `${joiner.name} may not join${findings.length > 0 ? '' : ': none of their roles has join_sessions'}.`;
  return { answer: modes, allowed: modes.length > 0, summary, findings, terms };
}

export function explainStart(session: SessionFacts): Explanation<'start' | 'wait'> {
  const { met, needs, counting } = evaluateModeration(session);
  const { owner, participants = [] } = session;
  const terms = participants.map(({ subject, mode }): [string, string] => {
    const obstacle =
      (subject.name === owner.name && 'the owner never counts') ||
      (!joinModes(subject, session).includes(mode) && 'may not join in this mode') ||
      (!counting.has(subject.name) && 'no policy has this mode and a filter that they pass');
    return [`${subject.name} (${mode})`, obstacle ? `does not count: ${obstacle}` : 'counts'];
  });
  const findings = requirementFindings(owner, session, 'note', `applies to ${session.kind} sessions`);
  const summary = met
    ? `${findings.length > 0 ? 'Every requirement is met' : 'No role requires moderators'}.`
    : needs.join(' ');
  return { answer: met ? 'start' : 'wait', allowed: met, summary, findings, terms };
}
