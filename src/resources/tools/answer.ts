import type { Explained, Question } from '../../api/schemas/policy.js';
import { explainDatabase, explainSsh } from '../../policy/explain/connection.js';
import type { Explanation } from '../../policy/explain/explanation.js';
import { explainGrants } from '../../policy/explain/grants.js';
import { explainRequest } from '../../policy/explain/request.js';
import { explainJoin } from '../../policy/explain/session.js';
import { mergeOptions } from '../../policy/options.js';
import type { Circumstances } from '../../policy/request.js';
import type { Subject } from '../../policy/subject.js';
import type { LockQuestion } from '../locks.js';
import { formatPath } from '../problem.js';
import { subjectIn, targetIn, type World } from './world.js';

const ORDER = ['deny', 'allow', 'near', 'note', 'template'];

/** As if the person had just logged in. */
export function circumstancesIn(world: World, subject: Subject): Circumstances {
  const { now, roles } = world;
  return { id: 'imagined', now, roles, loginEnds: now + mergeOptions(subject, world.settings()).defaultTtlMs };
}

/** Puts each finding at its line, the decisive ones first. */
export function located(world: World, { findings, terms, ...rest }: Explanation<unknown>): Explained {
  return {
    ...rest,
    findings: findings
      .toSorted((a, b) => ORDER.indexOf(a.effect) - ORDER.indexOf(b.effect))
      .map(({ path, ...one }) => ({
        ...one,
        field: formatPath(path),
        place: world.placeOf(one.role, ['spec', ...path]),
      })),
    terms: terms.map(([name, value]) => ({ name, value })),
  };
}

/** The explanation by roles, what the answer would be under a lock, and what else a lock could name. */
function byRoles(world: World, subject: Subject, question: Question): [Explanation<unknown>, unknown, LockQuestion?] {
  switch (question.about) {
    case 'ssh': {
      const { node, login } = question;
      return [
        explainSsh(subject, targetIn(world, 'node', node), login, world.settings()),
        'deny',
        { node: node.name, login },
      ];
    }
    case 'db': {
      const wanted = { user: question.dbUser ?? subject.name, name: question.dbName ?? '' };
      return [explainDatabase(subject, targetIn(world, 'db', question.db), wanted, world.settings()), 'deny'];
    }
    case 'grants': {
      const { dbName: databaseName, objects } = question;
      return [
        explainGrants(subject, {
          db: targetIn(world, 'db', question.db),
          databaseName,
          objects,
          rules: world.importRules(),
        }),
        {},
      ];
    }
    case 'join':
      return [explainJoin(subject, { kind: question.kind, owner: subjectIn(world, question.owner) }), []];
    case 'request':
      return [explainRequest(subject, question, circumstancesIn(world, subject)), 'refused'];
  }
}

export function answer(world: World, question: Question): Explained {
  const subject = subjectIn(world, question.user);
  const [explanation, whenLocked, target] = byRoles(world, subject, question);
  for (const { id, why } of subject.lapsed) explanation.terms.push([`access request ${id}`, why]);
  const lock = world.lockOn({ user: subject.name, roles: subject.roleNames, ...target });
  if (!lock) return located(world, explanation);
  const summary = `${lock.message} By the roles alone: ${explanation.summary}`;
  return located(world, { ...explanation, answer: whenLocked, allowed: false, code: lock.code, summary });
}
