import type { JoinMode, SessionKind, Verdict } from '../../session/permit.js';
import { attempt } from './errors.js';
import type { Target } from './reach.js';
import type { HeldRole, JoinRequirement, JoinRight } from './role.js';
import { decideSsh } from './ssh.js';
import type { Subject } from './subject.js';
import { unique } from './values.js';

export interface Participant {
  subject: Subject;
  mode: JoinMode;
}

export interface SessionFacts {
  kind: SessionKind;
  owner: Subject;
  /** Who has joined. Left out when the question is about roles alone, as in a policy test. */
  participants?: readonly Participant[] | undefined;
  /** Where an SSH session is. Left out in the same case; `node` is undefined if it has been removed since. */
  ssh?: { node: Target | undefined; login: string } | undefined;
}

/** One role's policies for a kind of session. They are alternatives. */
export interface Requirement {
  role: HeldRole;
  policies: readonly JoinRequirement[];
}

/** In the order in which one is chosen for a joiner who names none. */
const JOIN_MODES: readonly JoinMode[] = ['peer', 'moderator', 'observer'];

export const appliesTo = ({ kinds }: { kinds: readonly string[] }, kind: SessionKind): boolean =>
  kinds.includes(kind) || kinds.includes('*');

/** Empty when the person's sessions of this kind need no moderators. */
export function requirementsOf({ roles }: Subject, kind: SessionKind): Requirement[] {
  return roles.flatMap((role) => {
    const policies = role.allow.requirements.filter((policy) => appliesTo(policy, kind));
    return policies.length > 0 ? [{ role, policies }] : [];
  });
}

export function onLeave(owner: Subject, kind: SessionKind): 'terminate' | 'pause' {
  const policies = requirementsOf(owner, kind).flatMap((requirement) => requirement.policies);
  return policies.length > 0 && policies.every((policy) => policy.pauses) ? 'pause' : 'terminate';
}

export function needsPresenceChecks(owner: Subject, kind: SessionKind, sessionRequiredMfa: boolean): boolean {
  return sessionRequiredMfa || requirementsOf(owner, kind).some(({ role }) => role.options.require_session_mfa);
}

export function coversSession(right: JoinRight, { kind, owner }: SessionFacts): boolean {
  return appliesTo(right, kind) && owner.roleNames.some(right.ownerRoles);
}

export function isLegacyPeer(joiner: Subject, { kind, owner, ssh }: SessionFacts): boolean {
  const isLegacy = ({ resource }: HeldRole): boolean => resource.version === 'v3' || resource.version === 'v4';
  if (kind !== 'ssh' || joiner.roles.length === 0 || !joiner.roles.every(isLegacy)) return false;
  if (requirementsOf(owner, kind).length > 0) return false;
  return !ssh || (ssh.node !== undefined && decideSsh(joiner, ssh.node, ssh.login).allowed);
}

/** The modes that the joiner's roles give, before their own need for moderators is considered. */
export function grantedModes(joiner: Subject, session: SessionFacts): JoinMode[] {
  const modesOf = (rights: readonly JoinRight[]): JoinMode[] =>
    rights.flatMap((right) => (coversSession(right, session) ? right.modes : []));
  const allowed = modesOf(joiner.roles.flatMap((role) => (role.limitedTo ? [] : role.allow.joins)));
  if (isLegacyPeer(joiner, session)) allowed.push('peer');
  const denied = modesOf(joiner.roles.flatMap((role) => role.deny.joins));
  return JOIN_MODES.filter((mode) => allowed.includes(mode) && !denied.includes(mode));
}

function qualifies({ modes, filter }: JoinRequirement, { subject, mode }: Participant): boolean {
  return modes.includes(mode) && (!filter || attempt(() => filter(subject)) === true);
}

function peopleFor(policy: JoinRequirement, participants: readonly Participant[]): string[] {
  return unique(participants.filter((one) => qualifies(policy, one)).map(({ subject }) => subject.name));
}

function isSatisfied({ policies }: Requirement, participants: readonly Participant[]): boolean {
  return policies.some((policy) => peopleFor(policy, participants).length >= policy.count);
}

/** Whether whoever satisfies `theirs` also satisfies `own`. */
function implies(theirs: Requirement, own: Requirement): boolean {
  const isAsStrict = (policy: JoinRequirement, other: JoinRequirement): boolean =>
    policy.filterSource === other.filterSource &&
    policy.count >= other.count &&
    policy.modes.every((mode) => other.modes.includes(mode));
  return theirs.policies.every((policy) => own.policies.some((other) => isAsStrict(policy, other)));
}

/** A peer types into the session, so whoever must watch them in their own sessions must be watching this one. */
function meetsOwnRequirements(joiner: Subject, session: SessionFacts): boolean {
  const own = requirementsOf(joiner, session.kind);
  if (own.length === 0) return true;
  if (!session.participants) {
    const ofSession = requirementsOf(session.owner, session.kind);
    return own.every((requirement) => ofSession.some((theirs) => implies(theirs, requirement)));
  }
  const watchers = session.participants.filter(
    ({ subject, mode }) =>
      subject.name !== joiner.name &&
      subject.name !== session.owner.name &&
      grantedModes(subject, session).includes(mode),
  );
  return own.every((requirement) => isSatisfied(requirement, watchers));
}

/** The modes in which someone may join. `peer` can depend on who else is there, so ask again when someone leaves. */
export function joinModes(joiner: Subject, session: SessionFacts): JoinMode[] {
  if (joiner.name === session.owner.name) return [...JOIN_MODES];
  return grantedModes(joiner, session).filter((mode) => mode !== 'peer' || meetsOwnRequirements(joiner, session));
}

function eligible(session: SessionFacts): Participant[] {
  return (session.participants ?? []).filter(
    ({ subject, mode }) => subject.name !== session.owner.name && joinModes(subject, session).includes(mode),
  );
}

function describeNeed({ role, policies }: Requirement, participants: readonly Participant[]): string {
  const alternatives = policies.map((policy) => {
    const present = peopleFor(policy, participants).length;
    const missing = policy.count - present;
    const who = policy.modes.map((mode) => (missing === 1 ? mode : `${mode}s`)).join(' or ');
    const filter = policy.filterSource && ` matching ${policy.filterSource.replace(/\s+/g, ' ')}`;
    return `${missing}${present > 0 ? ' more' : ''} ${who}${filter}${policy.name && ` (${policy.name})`}`;
  });
  return `Role ${role.name} needs ${alternatives.join(', or ')}.`;
}

export function evaluateModeration(session: SessionFacts): Verdict {
  const requirements = requirementsOf(session.owner, session.kind);
  const participants = requirements.length > 0 ? eligible(session) : [];
  const unmet = requirements.filter((requirement) => !isSatisfied(requirement, participants));
  const policies = requirements.flatMap((requirement) => requirement.policies);
  return {
    met: unmet.length === 0,
    needs: unmet.map((requirement) => describeNeed(requirement, participants)),
    counting: new Set(policies.flatMap((policy) => peopleFor(policy, participants))),
  };
}

/** Whether the session still waits for someone like this, in this mode. */
export function isAwaited(joiner: Participant, session: SessionFacts): boolean {
  if (joiner.subject.name === session.owner.name) return false;
  if (!joinModes(joiner.subject, session).includes(joiner.mode)) return false;
  const participants = eligible(session);
  return requirementsOf(session.owner, session.kind).some(
    (requirement) =>
      !isSatisfied(requirement, participants) && requirement.policies.some((policy) => qualifies(policy, joiner)),
  );
}
