import { Refusal } from '../../../session/refusal.js';
import type { What, Who } from '../../api/schemas/policy.js';
import type { Database } from '../../policy/database.js';
import type { ImportRule } from '../../policy/import-rule.js';
import type { Role, TargetKind } from '../../policy/role.js';
import { makeSubject, type Subject } from '../../policy/subject.js';
import { didYouMean } from '../../policy/suggest.js';
import type { ClusterSettings } from '../kinds/auth-preference.js';
import type { LockQuestion } from '../locks.js';
import type { Path } from '../problem.js';

/** What the policy tools ask about: some files, or a server. The look-ups throw a Refusal for what is not there. */
export interface World {
  roles: ReadonlyMap<string, Role>;
  role(name: string): Role;
  user(name: string): Subject;
  /** Who a question is about when it names nobody. */
  self(): Subject;
  userNames(): string[];
  target(kind: TargetKind, name: string): Database;
  importRules(): readonly ImportRule[];
  settings(): ClusterSettings;
  lockOn(question: LockQuestion): Refusal | undefined;
  /** `file:line` of a field of a role. */
  placeOf(role: string, path: Path): string;
  now: number;
}

export function missing(kind: string, name: string, known: Iterable<string> = []): Refusal {
  return new Refusal('not_found', 'no_such_resource', `There is no ${kind}/${name}.`, {
    hint: didYouMean(name, known),
  });
}

export function subjectIn(world: World, who: Who | undefined): Subject {
  if (who === undefined) return world.self();
  if (typeof who === 'string') return world.user(who);
  return makeSubject({ name: who.name, traits: who.traits ?? {}, roles: who.roles.map(world.role) });
}

export function targetIn(world: World, kind: TargetKind, { name, labels }: What): Database {
  return labels ? { metadata: { name, labels } } : world.target(kind, name);
}
