import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { type DbWorld, dbPerson, KEEP, permitting, startDbWorld } from '../support/db-world.js';
import { enrol, startLogin } from '../support/person.js';
import { ANY, roleDocument, userDocument } from '../support/policy.js';
import { outputOf, ROOT, start, until } from '../support/processes.js';
import { startTestSshd, type TestSshd } from '../support/sshd.js';
import { startWebhookReceiver } from '../support/webhook-receiver.js';

let world: DbWorld;
let cluster: DbWorld['cluster'];
let sshd: TestSshd;
let webhook: Awaited<ReturnType<typeof startWebhookReceiver>>;
let reviewers: Awaited<ReturnType<typeof dbPerson>>[];

const REVIEWERS = Array.from({ length: 20 }, (_, index) => `rev${index}`);
const apply = (...resources) => world.apply(...resources);
const at = (node: string) => `${sshd.login}@${node}@test`;
const review = (index, id, state = 'APPROVED') => reviewers[index].api().post(`/v1/requests/${id}/reviews`, { state });
const announced = (id) => webhook.received.map(({ body }) => JSON.parse(body)).filter(({ data }) => data.id === id);

async function requester(name, roles = ['asker']) {
  await apply(userDocument(name, roles));
  return dbPerson(cluster, name);
}

/** Someone who has assumed a request that an administrator approved. */
async function holder(name, asked, roles?) {
  const user = await requester(name, roles);
  const { id } = await user.api().post('/v1/requests', asked);
  await cluster.api.post(`/v1/requests/${id}/decision`, { state: 'APPROVED' });
  await outputOf(user.run(['login', '--request-id', id]));
  return { user, id };
}

async function speaking(program, greeting) {
  await until(program.stderr, () => program.stdout() || program.child.exitCode !== null);
  expect(program.stdout(), program.stderr()).toBe(greeting);
  return program;
}

const liveSession = (user, node) =>
  speaking(start('ssh', ['-F', user.sshConfig, at(node), 'echo up; exec cat']), 'up\n');

beforeAll(async () => {
  webhook = await startWebhookReceiver();
  world = await startDbWorld(15, { cluster: { config: { webhook: { url: webhook.url } } } });
  ({ cluster } = world);
  sshd = await startTestSshd({ authority: await cluster.exported('ssh-target') });
  const onNodes = (env) => ({ logins: [sshd.login], node_labels: { env } });
  await apply(
    JSON.parse(sshd.node('web-1', { env: 'prod' })),
    JSON.parse(sshd.node('web-2', { env: 'prod' })),
    JSON.parse(sshd.node('lab-1', { env: 'lab' })),
    roleDocument('prod', {
      options: KEEP,
      allow: { ...onNodes('prod'), db_labels: ANY, db_names: ['shop'], ...permitting(['SELECT']) },
    }),
    roleDocument('guarded', {
      allow: { ...onNodes('prod'), require_session_join: [{ kinds: ['ssh'], modes: ['moderator'] }] },
    }),
    roleDocument('lab', { allow: onNodes('lab') }),
    roleDocument('asker', {
      allow: { request: { roles: ['prod', 'guarded'], thresholds: [{ approve: 2, deny: 2 }] } },
    }),
    roleDocument('finder', { allow: { request: { search_as_roles: ['prod'] } } }),
    roleDocument('reviewer', { allow: { review_requests: { roles: ['prod'] } } }),
    ...REVIEWERS.map((name) => userDocument(name, ['reviewer'])),
  );
  reviewers = await Promise.all(REVIEWERS.map((name) => dbPerson(cluster, name)));
});

afterAll(async () => {
  webhook.stop();
  await Promise.all([sshd.stop(), world.stop()]);
});

test('ssh and psql are refused until the second of two approvals, and then work', async () => {
  const ada = await requester('ada');
  const refused = async () => {
    expect((await ada.ssh([at('web-1'), 'true'])).status).toBe(255);
    expect((await ada.run(['db', 'login', 'shop'])).status).toBe(1);
    expect([sshd.connections(), await world.postgres.query("SELECT 1 FROM pg_roles WHERE rolname = 'ada'")]).toEqual([
      before,
      [],
    ]);
  };
  const before = sshd.connections();
  await refused();

  const waiting = ada.start([
    'request',
    'create',
    '--roles',
    'prod',
    '--reason',
    'INC-1\u001b[2J',
    '--reviewers',
    'rev0',
  ]);
  const [, id] = await until(waiting.stderr, () => /Request ID: +(\S+)/.exec(waiting.stdout()));
  expect(await reviewers[0].list(['request', 'ls', '--suggested'])).toMatchObject([{ id, state: 'PENDING' }]);
  expect(await reviewers[1].api().get('/v1/requests', { view: 'suggested' })).toEqual([]);
  const shown = await outputOf(reviewers[0].run(['request', 'review', id, '--approve', '--reason', 'fine']));
  expect(shown).toMatch(/Still needed: +Role asker needs 1 more approval\.[\s\S]*1 of 2: rev0/);
  expect(shown).not.toContain('\u001b');
  await refused();
  expect((await ada.run(['login', '--request-id', id])).stderr).toContain('is still pending');

  await review(1, id);
  expect(await waiting.done).toMatchObject({
    status: 0,
    stderr: expect.stringMatching(/rev0 approved: fine\nRole asker needs 1 more[\s\S]*You hold prod until/),
  });
  expect((await ada.ssh([at('web-1'), 'echo in'])).stdout).toBe('in\n');
  await ada.logIn();
  expect((await ada.psql('SELECT count(*) FROM orders')).stdout).toBe('2\n');

  await outputOf(ada.run(['request', 'drop']));
  expect((await ada.ssh([at('web-1'), 'true'])).status).toBe(255);
  expect(await ada.psql('SELECT 1')).toMatchObject({ status: 2, stdout: '' });
  expect(await cluster.events({ id })).toMatchObject([
    { event: 'access_request.create', code: 'T5000I', user: 'ada', roles: ['prod'], state: 'PENDING' },
    { code: 'T5002I', reviewer: 'rev0', proposed_state: 'APPROVED', state: 'PENDING' },
    { code: 'T5002I', reviewer: 'rev1', proposed_state: 'APPROVED', state: 'APPROVED' },
  ]);
  await expect
    .poll(() => announced(id).map(({ event }) => event))
    .toEqual(['access_request.created', 'access_request.resolved']);
  expect(announced(id)[0].link).toBe(`${cluster.origin}/requests/${id}`);
});

describe('the sessions that depend on a request end, and their privileges go,', () => {
  async function connected(name, asked) {
    const { user, id } = await holder(name, { roles: ['prod'], ...asked }, ['asker', 'lab']);
    await user.logIn();
    const psql = user.startPsql();
    psql.child.stdin.write('SELECT count(*) FROM orders; SELECT pg_sleep(600);\n');
    const [ssh, unrelated] = await Promise.all([
      liveSession(user, 'web-1'),
      liveSession(user, 'lab-1'),
      speaking(psql, '2\n'),
    ]);
    return { user, id, ssh, psql, unrelated };
  }

  async function ended({ user, ssh, psql, unrelated }, why) {
    expect((await ssh.done).stderr).toMatch(why);
    expect((await psql.done).status).not.toBe(0);
    await world.untilNothingLeft(user.name);
    unrelated.child.stdin.end('still here\n');
    expect(await unrelated.done).toMatchObject({ status: 0, stdout: 'up\nstill here\n' });
    expect((await user.ssh([at('web-1'), 'true'])).stderr).toMatch(why);
  }

  test('at its expiry', async () => {
    // A loaded machine may take longer to connect than the access lasts, so each attempt asks for more.
    for (let seconds = 4; ; seconds *= 3) {
      const started = Date.now();
      const live = await connected(`expiring${seconds}`, { maxDuration: `${seconds}s` }).catch((error) => {
        if (Date.now() - started < seconds * 1000 || seconds > 30) throw error;
      });
      if (live) return ended(live, /Access request \S+ has expired/);
    }
  }, 180_000);

  test.each([
    [
      'is locked',
      (id) =>
        apply({ kind: 'lock', metadata: { name: id }, spec: { target: { access_request: id }, message: 'stop' } }),
      /is locked: stop/,
    ],
    ['is deleted', (id) => outputOf(cluster.admin(['rm', `access_request/${id}`])), /was deleted/],
  ])('when it %s', async (title, end, why) => {
    const live = await connected(title.slice(3), {});
    await end(live.id);
    await ended(live, why);
  });
});

test('a database login that was made earlier gains and loses what a request gives', async () => {
  await apply(roleDocument('visitor', { options: KEEP, allow: { db_labels: ANY, db_names: ['shop'] } }));
  const user = await requester('dee', ['asker', 'visitor']);
  const reads = async () => {
    await world.untilNothingLeft('dee');
    return (await user.psql("SELECT has_table_privilege('orders', 'SELECT')")).stdout;
  };
  await world.sql('GRANT CONNECT ON DATABASE shop TO PUBLIC');
  await user.logIn();
  const { id } = await user.api().post('/v1/requests', { roles: ['prod'] });
  await cluster.api.post(`/v1/requests/${id}/decision`, { state: 'APPROVED' });
  expect(await reads()).toBe('f\n');
  await outputOf(user.run(['login', '--request-id', id]));
  expect(await reads()).toBe('t\n');
  await outputOf(user.run(['request', 'drop', id]));
  expect(await reads()).toBe('f\n');
});

test('a resource request reaches that node, and no other with the same labels', async () => {
  const { user } = await holder('rita', { resources: ['node/web-1'] }, ['finder']);
  expect((await user.list(['request', 'search', '--kind', 'node'])).map(({ id }) => id)).toEqual([
    'node/web-1',
    'node/web-2',
  ]);
  expect((await user.ssh([at('web-1'), 'true'])).status).toBe(0);
  const before = sshd.connections();
  expect((await user.ssh([at('web-2'), 'true'])).status).toBe(255);
  expect(sshd.connections()).toBe(before);
  expect(await user.api().get('/v1/nodes')).toMatchObject([{ name: 'web-1' }]);
  expect(await user.api().get('/v1/databases')).toEqual([]);
  const ask = (body) =>
    user
      .api()
      .post('/v1/requests', body)
      .catch(({ message }) => message);
  expect(await ask({ roles: ['prod'] })).toContain('only for named resources');
  expect((await ask({ resources: ['node/lab-1'] })).replace('lab-1', 'nowhere')).toBe(
    await ask({ resources: ['node/nowhere'] }),
  );
});

test('twenty simultaneous reviews give one outcome, and each is audited', async () => {
  const { id } = await (await requester('tom')).api().post('/v1/requests', { roles: ['prod'] });
  const results = await Promise.allSettled(
    reviewers.map((_, index) => review(index, id, index % 2 ? 'APPROVED' : 'DENIED')),
  );
  const accepted = results.filter(({ status }) => status === 'fulfilled').map(({ value }) => value.state);
  const request = await cluster.api.get(`/v1/requests/${id}`);
  expect(accepted.filter((state) => state !== 'PENDING')).toEqual([request.state]);
  expect(request.reviews).toHaveLength(accepted.length);
  expect(request.reviews.filter(({ state }) => state === request.state)).toHaveLength(2);
  const events = await cluster.events({ id, event: 'access_request.review' });
  expect(events.filter(({ reason_code }) => reason_code === 'request_closed')).toHaveLength(20 - accepted.length);
  await expect.poll(() => announced(id)).toHaveLength(2);
});

test("an assumed role brings its moderators, and nobody can assume, see or decide another's request", async () => {
  const { user, id } = await holder('gus', { roles: ['guarded'] });
  const before = sshd.connections();
  const terminal = user.sshTerminal([at('web-1')]);
  await terminal.waitFor('Role guarded needs 1 moderator');
  await terminal.close();
  expect(sshd.connections()).toBe(before);

  const stranger = (await requester('sam')).api();
  await expect(stranger.post('/v1/certificates/requests', { add: [id] })).rejects.toMatchObject({
    code: 'request_unusable',
  });
  await expect(stranger.get(`/v1/requests/${id}`)).rejects.toMatchObject({ code: 'no_such_request' });
  await expect(stranger.post(`/v1/requests/${id}/decision`, { state: 'DENIED' })).rejects.toMatchObject({
    code: 'denied_by_rules',
  });
  await expect(stranger.delete(`/v1/requests/${id}`)).rejects.toMatchObject({ code: 'denied_by_rules' });
  expect(await stranger.get('/v1/requests')).toEqual([]);
});

test("a dry run stores nothing and warns when nobody could approve; an editor narrows others' requests alone", async () => {
  const eve = await requester('eve', ['asker', 'editor']);
  const dry = await eve.run(['request', 'create', '--roles', '*', '--dry-run']);
  expect(dry).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('guarded, prod'),
    stderr: expect.stringContaining('Nobody could approve'),
  });
  expect(await eve.api().get('/v1/requests', { view: 'mine' })).toEqual([]);

  const own = await eve.api().post('/v1/requests', { roles: ['prod'] });
  await expect(eve.api().post(`/v1/requests/${own.id}/decision`, { state: 'APPROVED' })).rejects.toMatchObject({
    code: 'own_request',
  });
  const { id } = await (await requester('ned')).list(['request', 'create', '--roles', 'prod,guarded', '--nowait']);
  expect(await eve.list(['request', 'approve', id, '--roles', 'prod', '--annotations', 'ticket=7'])).toMatchObject({
    state: 'APPROVED',
    roles: ['prod'],
    resolution: { by: 'eve', annotations: { ticket: ['7'] } },
  });
});

test('under request_access: reason, a login asks why, waits, and fails when the request is denied', async () => {
  await apply(
    roleDocument('nag', { options: { request_access: 'reason', request_prompt: 'Which ticket?' } }),
    userDocument('lou', ['asker', 'nag']),
  );
  const person = await enrol(cluster, 'lou');
  const { running, code, path } = await startLogin(cluster);
  await person.browser.post(`${path}/confirm`, { code });
  await until(running.stderr, () => running.stderr().includes('Which ticket?'));
  running.child.stdin.write('OPS-9\n');
  const [, id] = await until(running.stderr, () => /Request ID: +(\S+)[\s\S]*OPS-9/.exec(running.stdout()));
  await outputOf(cluster.admin(['request', 'deny', id, '--reason', 'not today']));
  expect(await running.done).toMatchObject({ status: 1, stderr: expect.stringContaining('not today') });
});

test('the approval bot of the manual approves what it should, and no more', async () => {
  const [, source] = /```js\n([\s\S]*?)```/.exec(readFileSync(join(ROOT, 'docs/requests.md'), 'utf8'));
  const script = join(cluster.dir, 'bot.mjs');
  writeFileSync(script, source);
  const api = (await requester('bea', ['finder'])).api();
  const ask = async (reason) => (await api.post('/v1/requests', { resources: ['db/shop'], reason })).id;
  const stateOf = async (id) => (await api.get(`/v1/requests/${id}`)).state;
  const [idle, early] = [await ask('curious'), await ask('INC-1')];
  const [bot] = reviewers;
  const TOKEN = (await outputOf(bot.run(['auth', 'token']))).trim();
  const running = start(process.execPath, [script], {
    env: { PROXY: cluster.origin, TOKEN, NODE_EXTRA_CA_CERTS: join(bot.home, 'ca.crt') },
  });
  await until(running.stderr, async () => (await stateOf(early)) === 'APPROVED');
  const late = await ask('INC-2');
  await until(running.stderr, async () => (await stateOf(late)) === 'APPROVED');
  expect(await stateOf(idle)).toBe('PENDING');
  await running.stop();
});

test('a waiting command outlasts a restart of the proxy, and fails when its request is deleted', async () => {
  const waiting = (await requester('wes')).start(['request', 'create', '--roles', 'prod']);
  const [, id] = await until(waiting.stderr, () => /--request-id ([\w-]+)/.exec(waiting.stderr()));
  await cluster.restart();
  await review(0, id);
  await until(waiting.stderr, () => waiting.stderr().includes('rev0 approved'));
  await cluster.api.delete(`/v1/requests/${id}`);
  expect(await waiting.done).toMatchObject({ status: 1, stderr: expect.stringContaining('was deleted') });
});
