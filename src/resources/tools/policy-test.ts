import { Refusal } from '../../../session/refusal.js';
import type { Explained } from '../../api/schemas/policy.js';
import { explainDatabase, explainSsh } from '../../policy/explain/connection.js';
import type { Explanation } from '../../policy/explain/explanation.js';
import { explainGrants, type Grants } from '../../policy/explain/grants.js';
import { explainRequest } from '../../policy/explain/request.js';
import { explainJoin, explainStart } from '../../policy/explain/session.js';
import { normalPrivilege } from '../../policy/role.js';
import type { Subject } from '../../policy/subject.js';
import { sortedSet } from '../../policy/values.js';
import { byPosition, type Loaded } from '../load.js';
import type { Problem } from '../problem.js';
import { validate } from '../validate.js';
import { circumstancesIn, located } from './answer.js';
import { type Described, type PolicyTest, policyTestSchema, type TestSpec, whoIs } from './policy-test-schema.js';
import { subjectIn, type World } from './world.js';

export interface LocatedTest {
  test: PolicyTest;
  /** `file:line`. */
  place: string;
}

export interface TestResult {
  name: string;
  place: string;
  passed: boolean;
  expected: string;
  /** The answer, or why there is none. */
  actual: string;
  explanation: Explained | undefined;
}

/** The tests of a file that was loaded with them set aside, and all the file's problems. */
export function testsOf({ others, problems }: Loaded): { tests: LocatedTest[]; problems: Problem[] } {
  const checked = others.map((document) => ({ document, ...validate(document, policyTestSchema) }));
  return {
    tests: checked.flatMap(({ document, value }) =>
      value ? { test: value, place: `${document.file}:${document.locate([])?.line}` } : [],
    ),
    problems: [...problems, ...checked.flatMap((one) => one.problems)].sort(byPosition),
  };
}

const inOrder = (items: string | readonly string[]): string =>
  typeof items === 'string' ? items : `[${items.join(', ')}]`;

function grantsText(grants: Grants): string {
  const entries = Object.entries(grants).filter(([, privileges]) => privileges.length > 0);
  const each = entries.map(
    ([object, privileges]) => `${object}: ${inOrder(sortedSet(privileges.map(normalPrivilege)))}`,
  );
  return `{${each.sort().join(', ')}}`;
}

/** The explanation, with its answer and the expected one in a form that is equal exactly when they agree. */
function ask(world: World, spec: TestSpec): [explanation: Explanation<unknown>, actual: string, expected: string] {
  const subjectOf = (described: Described): Subject => subjectIn(world, whoIs(described, world.userNames()));
  const subject = subjectOf(spec.user);
  if ('ssh' in spec) {
    const found = explainSsh(
      subject,
      { metadata: { name: 'node', labels: spec.ssh.labels } },
      spec.ssh.login,
      world.settings(),
    );
    return [found, found.answer, spec.expect];
  }
  if ('db' in spec) {
    const found = explainDatabase(
      subject,
      { metadata: { name: 'db', labels: spec.db.labels } },
      spec.db,
      world.settings(),
    );
    return [found, found.answer, spec.expect];
  }
  if ('grants' in spec) {
    const { database: metadata, db_name: databaseName, objects } = spec.grants;
    const found = explainGrants(subject, { db: { metadata }, databaseName, objects, rules: world.importRules() });
    return [found, grantsText(found.answer), grantsText(spec.expect)];
  }
  if ('start' in spec) {
    const participants = spec.start.participants.map((one) => ({ subject: subjectOf(one), mode: one.mode }));
    const found = explainStart({ kind: spec.start.kind, owner: subject, participants });
    return [found, found.answer, spec.expect];
  }
  if ('join' in spec) {
    const found = explainJoin(subject, { kind: spec.join.kind, owner: subjectOf(spec.join.owner) });
    return [found, inOrder(sortedSet(found.answer)), inOrder(sortedSet(spec.expect))];
  }
  const reviews = spec.request.reviews.map((review) => ({ ...review, reviewer: subjectOf(review.reviewer) }));
  const found = explainRequest(subject, spec.request, circumstancesIn(world, subject), reviews);
  // With no reviews there are no states to list, so a request that can be made is `[]`, or `PENDING`.
  const expected = reviews.length === 0 && inOrder(spec.expect) === '[PENDING]' ? [] : spec.expect;
  return [found, inOrder(found.answer), inOrder(expected)];
}

/** A test that names a user or a role that is not there fails, whatever it expects. */
export function runTest(world: World, { test, place }: LocatedTest): TestResult {
  const { name } = test.metadata;
  try {
    const [explanation, actual, expected] = ask(world, test.spec);
    return { name, place, passed: actual === expected, expected, actual, explanation: located(world, explanation) };
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return {
      name,
      place,
      passed: false,
      expected: 'an answer',
      actual: `none. ${error.advice}`,
      explanation: undefined,
    };
  }
}
