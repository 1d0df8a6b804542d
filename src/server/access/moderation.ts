import type { Attendee, Identity, Moderation, Permit } from '../../../session/permit.js';
import {
  evaluateModeration,
  needsPresenceChecks,
  onLeave,
  type Participant,
  requirementsOf,
  type SessionFacts,
} from '../../policy/moderation.js';
import type { Subject } from '../../policy/subject.js';
import type { Directory } from '../../resources/directory.js';
import type { Standing } from './standing.js';

export type FactsOf = (attendees: readonly Attendee[]) => SessionFacts;

/** Undefined for someone who is locked, removed, revoked or whose login has ended. They neither count nor may join. */
export function subjectIfGood(standing: Standing, identity: Identity): Subject | undefined {
  try {
    return standing.current(identity).subject;
  } catch {
    return undefined;
  }
}

export function sessionFacts(
  { kind, target, login }: Pick<Permit, 'kind' | 'target' | 'login'>,
  owner: () => Subject,
  { standing, directory }: { standing: Standing; directory: Directory },
): FactsOf {
  return (attendees) => ({
    kind,
    owner: owner(),
    ssh: kind === 'ssh' ? { node: directory.get('node', target), login } : undefined,
    participants: attendees.flatMap(({ identity, mode }): Participant[] => {
      const subject = subjectIfGood(standing, identity);
      return subject ? [{ subject, mode }] : [];
    }),
  });
}

export function moderationOf(facts: FactsOf, mfa: boolean, directory: Directory): Moderation {
  const ask =
    <T>(question: (owner: Subject, kind: Permit['kind']) => T): (() => T) =>
    () => {
      const { owner, kind } = facts([]);
      return question(owner, kind);
    };
  return {
    required: ask((owner, kind) => requirementsOf(owner, kind).length > 0),
    onLeave: ask(onLeave),
    presenceChecks: ask((owner, kind) => needsPresenceChecks(owner, kind, mfa)),
    evaluate: (attendees) => evaluateModeration(facts(attendees)),
    onChange: (listener) => directory.onChange(listener),
  };
}
