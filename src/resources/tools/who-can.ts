import { Refusal } from '../../../session/refusal.js';
import type { Reacher, WhoCanQuestion } from '../../api/schemas/policy.js';
import { choicesOn, type Database, decideDatabase } from '../../policy/database.js';
import { requirementsOf } from '../../policy/moderation.js';
import { requestableRoles } from '../../policy/request.js';
import { rolesOpening, withRoles } from '../../policy/search-as.js';
import { decideSsh, loginsOn } from '../../policy/ssh.js';
import type { Subject } from '../../policy/subject.js';
import { sortedSet } from '../../policy/values.js';
import { targetIn, type World } from './world.js';

type Way = Pick<Reacher, 'roles' | 'accounts'>;

const namesOf = (decision: ReturnType<typeof decideSsh | typeof decideDatabase>): string[] =>
  decision.allowed ? decision.granting.map(({ name }) => name) : [];

/** A name that no role lists, to ask what `*` allows. */
const ANY_NAME = '\0';

function wayIn(subject: Subject, target: Database, { kind, account }: WhoCanQuestion): Way {
  const choices = kind === 'db' ? choicesOn(subject, target) : undefined;
  if (account === undefined) {
    const accounts = kind === 'db' ? (choices?.users ?? []) : loginsOn(subject, target);
    return { roles: rolesOpening(subject, kind, target), accounts };
  }
  if (kind === 'node') return { roles: namesOf(decideSsh(subject, target, account)), accounts: [account] };
  const names = (choices?.names ?? []).map((name) => (name === '*' ? ANY_NAME : name));
  return {
    roles: sortedSet(names.flatMap((name) => namesOf(decideDatabase(subject, target, account, name)))),
    accounts: [account],
  };
}

function reachersFor(world: World, subject: Subject, target: Database, question: WhoCanQuestion): Reacher[] {
  const { kind, account } = question;
  const row = (holder: Subject, access: Reacher['access'], way: Way): Reacher => {
    const place = kind === 'node' ? { node: target.metadata.name, login: account } : {};
    const moderated = requirementsOf(holder, kind === 'node' ? 'ssh' : 'db').length > 0;
    const locked = world.lockOn({ user: holder.name, roles: holder.roleNames, ...place }) !== undefined;
    return { user: holder.name, access, ...way, moderated, locked };
  };
  const now = wayIn(subject, target, question);
  const rows = now.roles.length > 0 ? [row(subject, 'now', now)] : [];
  const whole = requestableRoles(subject, world.roles.keys());
  for (const name of sortedSet([...whole, ...requestableRoles(subject, world.roles.keys(), true)])) {
    const holder = withRoles(subject, [world.role(name)]);
    const { roles, accounts } = wayIn(holder, target, question);
    if (roles.includes(name))
      rows.push(row(holder, whole.includes(name) ? 'role request' : 'resource request', { roles: [name], accounts }));
  }
  return rows;
}

/** Gives one user's ways to the target. A user who cannot be evaluated, as when a role is missing, has none. */
export function whoCan(world: World, question: WhoCanQuestion): (user: string) => Reacher[] {
  const target = targetIn(world, question.kind, question.target);
  return (user) => {
    try {
      return reachersFor(world, world.user(user), target, question);
    } catch (error) {
      if (error instanceof Refusal) return [];
      throw error;
    }
  };
}
