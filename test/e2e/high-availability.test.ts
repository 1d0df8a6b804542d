import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { type Cluster, startCluster } from '../support/cluster.js';
import { enrolledDatabase } from '../support/enrolled-database.js';
import { startHaproxy } from '../support/haproxy.js';
import { closing, moderatedNode, shellOf } from '../support/moderation.js';
import { enrol, startLogin } from '../support/person.js';
import { startTestPostgres } from '../support/postgres.js';
import { EXECUTABLE, freePort, outputOf, ROOT, start, temporaryFolder, until } from '../support/processes.js';
import { startTestS3 } from '../support/s3.js';

const SHIPPED = join(ROOT, 'docker/cluster');
let a: Cluster;
let b: Cluster;
let state, s3, haproxy, node, db, port;

const role = (name: string, options: object) => ({
  kind: 'role',
  version: 'v8',
  metadata: { name },
  spec: { options, allow: { logins: [node.sshd.login], node_labels: { '*': '*' } } },
});
const user = (name: string, ...roles: string[]) => ({
  kind: 'user',
  version: 'v2',
  metadata: { name },
  spec: { roles },
});

/** New connections through HAProxy go to these instances alone. Those that are open stay. */
async function sendTo(...names: string[]) {
  for (const name of ['a', 'b'])
    await haproxy.command(`set server instances/${name} state ${names.includes(name) ? 'ready' : 'drain'}`);
  for (const name of names)
    await until(`${name} to be up`, async () =>
      new RegExp(`^instances,${name},.*,UP,`, 'm').test(await haproxy.command('show stat')),
    );
}

async function liveCommand(who) {
  const session = start('ssh', ['-F', who.sshConfig, node.destination, 'echo ready; cat']);
  await until(session.stderr, () => session.stdout().includes('ready'));
  return session;
}

beforeAll(async () => {
  [state, s3, port] = await Promise.all([startTestPostgres(), startTestS3(), freePort()]);
  const { data_dir, listen, ...shipped } = parse(readFileSync(join(SHIPPED, 'chaperone.yaml'), 'utf8'));
  const config = {
    ...shipped,
    public_addr: `localhost:${port}`,
    proxy_protocol: { trusted_networks: ['127.0.0.1'] },
    storage: { ...shipped.storage, state: state.url(), ...s3.storage },
  };
  const env = { CHAPERONE_STORAGE_KEY: randomBytes(32).toString('hex') };
  // Both at once: only one of them may create the authorities.
  [a, b] = await Promise.all([startCluster({ config, env }), startCluster({ config, env })]);
  haproxy = await startHaproxy([join(SHIPPED, 'haproxy.cfg')], {
    LISTEN: `127.0.0.1:${port}`,
    INSTANCE_A: `127.0.0.1:${a.port}`,
    INSTANCE_B: `127.0.0.1:${b.port}`,
  });
  [node, db] = await Promise.all([moderatedNode(a), enrolledDatabase(a)]);
  await a.create(
    db.postgres.resource('orders', {}, { admin_user: db.adminUser }),
    ...[
      role('one', { max_connections: 1 }),
      role('pinned', { pin_source_ip: true }),
      role('careful', { lock: 'strict' }),
      role('mfa', { require_session_mfa: true }),
    ],
    ...['one', 'pinned', 'careful', 'mfa'].map((name) => user(name, name)),
    ...['dev', 'eve'].map((name) => user(name, 'shell', 'reader')),
  );
}, 180_000);

afterAll(async () => {
  await Promise.all([a?.stop(), b?.stop(), haproxy?.stop(), node?.sshd.stop()]);
  await Promise.all([state?.stop(), s3?.stop(), db?.postgres.stop()]);
});

test('a moderated session owned on A is released, watched and terminated from B, and its recording plays on B', async () => {
  await sendTo('a');
  const owner = await node.connect('strict');
  await sendTo('b');
  expect(node.sshd.connections()).toBe(0);
  const moderator = await node.join('mia', owner.id);
  await moderator.waitFor(`pid=${await shellOf(owner)}.`);
  moderator.type('t');
  await owner.waitFor('terminated by the moderator mia');
  await until('the recording', async () => (await b.admin(['recordings', 'export', owner.id])).stdout.includes('pid='));
  expect(s3.objects().join()).toContain(owner.id);
});

test('the audit log and pin_source_ip see the true address', async () => {
  await sendTo('a', 'b');
  const pinned = await a.signIn('pinned', ['--source-ip', '127.0.0.7']);
  const from = (ip: string) => pinned.ssh(['-4', '-b', ip, node.destination, 'exit 7']);
  const connections = node.sshd.connections();
  expect(await from('127.0.0.8')).toMatchObject({
    status: 255,
    stderr: expect.stringContaining('pinned to another IP address than 127.0.0.8'),
  });
  expect(node.sshd.connections()).toBe(connections);
  expect((await from('127.0.0.7')).status).toBe(7);
  await expect
    .poll(() => b.events({ event: 'session.start', user: 'pinned' }))
    .toMatchObject([{ 'addr.remote': expect.stringMatching(/^127\.0\.0\.7:/) }]);
});

test('max_connections and locks hold across instances', async () => {
  const one = await node.as('one');
  await sendTo('a');
  const first = await liveCommand(one);
  await sendTo('b');
  expect((await one.ssh([node.destination, 'true'])).stderr).toContain('max_connections');
  await outputOf(b.admin(['lock', '--user', 'one', '--message', 'from B']));
  expect((await first.done).stderr).toContain('is locked: from B');
});

test('a login and an MFA approval that start on A are completed on B', async () => {
  const front = { ...b, port: await freePort() };
  const onlyB = await startHaproxy([join(SHIPPED, 'haproxy.cfg')], {
    LISTEN: `127.0.0.1:${front.port}`,
    INSTANCE_A: `127.0.0.1:${b.port}`,
    INSTANCE_B: `127.0.0.1:${b.port}`,
  });
  onTestFinished(async () => void (await onlyB.stop()));
  const person = await enrol(front, 'mfa');
  await sendTo('a');
  const { ca_pin } = await a.api.get<{ ca_pin: string }>('/v1/welcome');
  const login = await startLogin(a, { flags: ['--proxy', `localhost:${port}`, '--ca-pin', ca_pin] });
  await person.browser.post(`${login.path}/confirm`, { code: login.code });
  expect((await login.running.done).status).toBe(0);

  const terminal = closing(login.home.sshTerminal([node.destination, 'echo $((6 * 7))']));
  const [link] = await terminal.waitFor(/https:\S+\/mfa\/[\w-]+/);
  await person.approveMfa(link, front);
  terminal.type('\r');
  await terminal.waitFor(/^42/m);
});

test('a cancel request that lands on B stops a query on A', async () => {
  const dev = await node.as('dev');
  await sendTo('a');
  await db.login(dev);
  const psql = await db.livePsql(dev);
  psql.child.stdin.write('select pg_sleep(600);\n');
  await until(
    'the query',
    async () => (await db.postgres.query("SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'")).length,
  );
  await sendTo('b');
  psql.child.kill('SIGINT');
  await expect.poll(psql.stderr).toContain('canceling statement due to user request');
  await psql.stop();
});

test('a user who lands on B reaches a node whose agent is connected to A', async () => {
  await sendTo('a');
  const token = (await outputOf(b.admin(['tokens', 'add']))).trim();
  const flags = ['--proxy', `localhost:${port}`, '--token', token, '--name', 'far', '--sshd', node.sshd.addr];
  const agent = start(process.execPath, [EXECUTABLE, 'agent', ...flags], {
    env: { CHAPERONE_HOME: temporaryFolder() },
  });
  await until(agent.stderr, () => b.api.get('/v1/resources/node/far'));
  await sendTo('b');
  const { status, stdout } = await (await node.as('free')).ssh([`${node.sshd.login}@far@corp`, 'seq 200000; exit 7']);
  expect([status, stdout.split('\n').length]).toEqual([7, 200_001]);
  await agent.stop();
});

test('while the state store is down sessions go on, nobody new gets in unduly, and no event or privilege is lost', async () => {
  const [dev, careful, one] = await Promise.all(['dev', 'careful', 'one'].map(node.as));
  await sendTo('a');
  const [session, psql] = [await liveCommand(dev), await db.livePsql(dev)];
  await sendTo('a', 'b');
  await state.stop();
  const outage = Date.now();

  await until('strict locking to refuse', async () =>
    (await careful.ssh([node.destination, 'true'])).stderr.includes('cannot check for locks'),
  );
  const sessions = node.sshd.sessions();
  expect((await one.ssh([node.destination, 'true'])).stderr).toContain('is locked');
  expect((await (await node.as('nobody')).ssh([node.destination, 'true'])).stderr).toContain('Access denied');
  expect(node.sshd.sessions()).toBe(sessions);
  expect((await dev.ssh([node.destination, 'echo during-the-outage'])).stdout).toBe('during-the-outage\n');
  // Longer than a lease, so that each instance looks dead to the other when the store is back.
  await until('the leases to run out', () => Date.now() - outage > 16_000);

  await state.start();
  await until('strict locking to allow', async () => (await careful.ssh([node.destination, 'true'])).status === 0);
  await until(
    'the spooled event',
    async () => (await b.events({ event: 'exec', command: 'echo during-the-outage' })).length === 1,
  );
  const back = Date.now();
  await until('a sweep to have had its chance', () => Date.now() - back > 8000);
  psql.child.stdin.end("select item || '-again' from orders;\n");
  session.child.stdin!.end('still-here');
  expect([(await psql.done).stdout, (await session.done).stdout]).toEqual([
    'flour\nflour-again\n',
    'ready\nstill-here',
  ]);
  await outputOf(a.admin(['audit', 'verify']));
}, 180_000);

test('after kill -9 of A, new connections succeed, its privileges and sessions go, and the audit log verifies', async () => {
  const [dev, eve] = await Promise.all(['dev', 'eve'].map(node.as));
  await db.login(eve);
  await sendTo('a');
  const psql = await db.livePsql(dev);
  await node.connect('free');
  await sendTo('a', 'b');
  expect(await db.rightsOf('dev')).toEqual({ login: true, reads: true });

  await a.kill();
  const killed = Date.now();
  const [ssh, query] = await Promise.all([eve.ssh([node.destination, 'exit 7']), db.psql(eve)]);
  expect([ssh.status, query.stdout]).toEqual([7, 'flour\n']);
  const served = Date.now();
  await expect.poll(() => db.rightsOf('dev'), { timeout: 60_000 }).toEqual({ login: false, reads: false });
  console.log(`After kill -9: served in ${served - killed} ms, privileges gone in ${Date.now() - killed} ms.`);
  expect(await b.api.get('/v1/sessions')).toEqual([]);
  await outputOf(b.admin(['audit', 'verify']));
  await psql.stop();
}, 120_000);
