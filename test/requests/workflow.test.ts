import { createInterface } from 'node:readline';
import { expect, onTestFinished, test } from 'vitest';
import { requestsFor, rowOf, viewerOf } from '../../src/requests/view.js';
import { HEARTBEAT_MS, watchRequests } from '../../src/requests/watch.js';
import { createWorkflow, KEPT_AFTER_END_MS, MAX_PENDING_PER_USER } from '../../src/requests/workflow.js';
import { openDirectory } from '../../src/resources/directory.js';
import { HOUR } from '../../src/resources/duration.js';
import { fakeClock } from '../support/fake-clock.js';
import { roleDocument, userDocument } from '../support/policy.js';
import { memoryAudit, silentLog, temporaryStore } from '../support/store.js';

const REVIEWERS = Array.from({ length: 20 }, (_, index) => `rev${index}`);
const APPROVE = { state: 'APPROVED' };
const code = (expected) => expect.objectContaining({ code: expected });
const asker = (approve) =>
  roleDocument('asker', { allow: { request: { roles: ['prod'], thresholds: [{ approve }] } } });

/** Two instances on one store. */
async function setUp(approvals = 1) {
  const clock = fakeClock();
  const [store, audit, announced] = [await temporaryStore(clock), memoryAudit(), []];
  const instance = async () => {
    const directory = await openDirectory({ store, clock, log: silentLog });
    onTestFinished(directory.close);
    return {
      directory,
      workflow: createWorkflow({ store, directory, audit, clock, announce: ({ state }) => announced.push(state) }),
    };
  };
  const [{ directory, workflow }, other] = [await instance(), await instance()];
  await directory.apply([
    asker(approvals),
    roleDocument('prod'),
    roleDocument('reviewer', { allow: { review_requests: { roles: ['*'] } } }),
    userDocument('ada', ['asker']),
    ...REVIEWERS.map((name) => userDocument(name, ['reviewer'])),
  ]);
  const as = (name, requests = []) => {
    const identity = { user: name, issued: clock.now(), expires: clock.now() + HOUR, requests };
    return { kind: 'user', name, identity, client: { ip: '127.0.0.1', port: 1 } };
  };
  const ask = async (more = {}) => (await workflow.create(as('ada'), { roles: ['prod'], ...more })).id;
  return { clock, audit, announced, directory, workflow, workflows: [workflow, other.workflow], as, ask };
}

test('simultaneous reviews on two instances are neither lost nor counted twice', async () => {
  const { directory, workflows, audit, announced, as, ask } = await setUp(20);
  const id = await ask();
  const turns = (workflow, index) =>
    (index ? REVIEWERS.toReversed() : REVIEWERS).map((name) => workflow.review(as(name), id, APPROVE));
  await Promise.allSettled(workflows.flatMap(turns));
  await directory.sync();
  expect(
    directory
      .request(id)
      .reviews.map(({ author }) => author)
      .sort(),
  ).toEqual(REVIEWERS.toSorted());
  expect(announced).toEqual(['PENDING', 'APPROVED']);
  expect(audit.events.filter(({ reason_code }) => reason_code === 'already_reviewed')).toHaveLength(20);
});

test("thresholds are frozen at creation, but the right to request is checked at each use, and one's own review is audited", async () => {
  const { directory, workflow, audit, as, ask } = await setUp();
  const id = await ask();
  await expect(workflow.review(as('ada'), id, APPROVE)).rejects.toEqual(code('own_request'));
  expect(audit.events.at(-1)).toMatchObject({
    code: 'T5002I',
    success: false,
    proposed_state: 'APPROVED',
    state: 'PENDING',
  });
  await directory.apply([asker(5)], { force: true });
  await workflow.review(as('rev0'), id, APPROVE);
  expect(directory.subjectOf(as('ada', [id]).identity).roleNames).toEqual(['asker', 'prod']);
  await expect(directory.remove('role', 'prod')).rejects.toThrow(`ada (request ${id})`);
  await directory.apply([roleDocument('asker')], { force: true });
  expect(directory.subjectOf(as('ada', [id]).identity)).toMatchObject({ roleNames: ['asker'], lapsed: [{ id }] });
});

test('access starts and ends by the clock, listeners hear of both, and the request is later forgotten', async () => {
  const { clock, directory, workflow, as, ask } = await setUp();
  const id = await ask({ assumeStartTime: new Date(clock.now() + HOUR / 2).toISOString() });
  await workflow.review(as('rev0'), id, APPROVE);
  const { identity } = as('ada', [id]);
  const held = [directory.subjectOf(identity).requests];
  const stop = directory.onChange(() => held.push(directory.subjectOf(identity).requests));
  clock.advance(HOUR);
  stop();
  expect(held).toEqual([[], [id], []]);
  clock.advance(KEPT_AFTER_END_MS);
  expect(directory.requests()).toEqual([]);
});

test('the requests of someone whose credentials were voided have expired', async () => {
  const { clock, directory, workflow, as, ask } = await setUp();
  const [approved, pending] = [await ask(), await ask()];
  await workflow.review(as('rev0'), approved, APPROVE);
  await directory.voidCredentials('ada');
  clock.advance(1);
  const viewer = viewerOf(directory, as('ada'), clock.now());
  const expired = { state: 'EXPIRED', canAssume: false };
  expect(requestsFor(directory, viewer, {}).map((request) => rowOf(request, viewer))).toMatchObject([expired, expired]);
  expect(directory.subjectOf(as('ada', [approved]).identity).requests).toEqual([]);
  await expect(workflow.review(as('rev0'), pending, APPROVE)).rejects.toEqual(code('request_closed'));
});

test('one person cannot have more than so many pending', async () => {
  const { ask } = await setUp();
  const results = await Promise.allSettled(Array.from({ length: MAX_PENDING_PER_USER + 1 }, () => ask()));
  expect(results.filter(({ status }) => status === 'rejected')).toMatchObject([
    { reason: { code: 'too_many_requests' } },
  ]);
});

test('a watch gives what is there, then each change and an expiry, and leaves no timer', async () => {
  const { clock, directory, workflow, as, ask } = await setUp(2);
  const [first, brief] = [await ask(), await ask({ requestTtl: '1s' })];
  const timers = clock.timers();
  const stream = watchRequests(directory, clock, as('ada'), {});
  const lines = createInterface({ input: stream })[Symbol.asyncIterator]();
  const next = async () => JSON.parse((await lines.next()).value);
  expect([await next(), await next(), await next()].map(({ type }) => type)).toEqual(['request', 'request', 'ready']);
  await workflow.review(as('rev0'), first, APPROVE);
  expect((await next()).request).toMatchObject({ id: first, needs: ['Role asker needs 1 more approval.'] });
  await workflow.remove(as('ada'), first);
  expect(await next()).toEqual({ type: 'gone', id: first });
  clock.advance(HEARTBEAT_MS);
  expect((await next()).request).toMatchObject({ id: brief, state: 'EXPIRED' });
  stream.destroy();
  expect(clock.timers()).toBe(timers);
});
