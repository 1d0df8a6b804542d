import { createHash, randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { createAuthority, issueCertificate } from '../../src/identity/x509.js';
import { userAt } from '../support/cluster.js';
import { enrolledDatabase } from '../support/enrolled-database.js';
import { startHaproxy } from '../support/haproxy.js';
import { chaperone, EXECUTABLE, freePort, outputOf, run, start, temporaryFolder, until } from '../support/processes.js';
import { type SshWorld, startShouter, startSshWorld } from '../support/ssh-world.js';

const folder = temporaryFolder();
const [configFile, stageFile] = [join(folder, 'agent.yaml'), join(folder, 'stage')];
let world: SshWorld;
let db, alice, agent, token;

const startAgent = (flags: string[], env = {}) =>
  start(process.execPath, [EXECUTABLE, 'agent', ...flags], { env: { CHAPERONE_HOME: temporaryFolder(), ...env } });
const proxy = () => ['--proxy', `localhost:${world.cluster.port}`];
const mainAgent = (...flags: string[]) => startAgent([...proxy(), '--config', configFile, ...flags]);
const resource = async (id: string) => (await world.cluster.api.get(`/v1/resources/${id}`)).resource;
const addToken = async (...flags: string[]) =>
  (await outputOf(world.cluster.admin(['tokens', 'add', ...flags]))).trim();

async function reachesBoth() {
  await until(agent.stderr, async () => (await alice.ssh([world.at('far'), 'exit 7'])).status === 7);
  expect(await db.psql(alice)).toMatchObject({ status: 0, stdout: 'flour\n' });
  await expect.poll(() => db.rightsOf('alice')).toEqual({ login: false, reads: false });
}

beforeAll(async () => {
  world = await startSshWorld();
  db = await enrolledDatabase(world.cluster);
  await world.cluster.create(world.role('shell'), {
    kind: 'user',
    version: 'v2',
    metadata: { name: 'alice' },
    spec: { roles: ['shell', 'reader'] },
  });
  alice = await world.cluster.signIn('alice');
  writeFileSync(stageFile, 'blue\n');
  const config = {
    name: 'far',
    data_dir: 'state',
    labels: { env: 'dev' },
    commands: [{ name: 'stage', command: ['cat', stageFile], period: '1s' }],
    ssh: { addr: world.sshd.addr },
    databases: [
      { name: 'orders', uri: db.postgres.uri, admin_user: db.adminUser, tls: { ca_cert: db.postgres.caCert } },
    ],
  };
  writeFileSync(configFile, JSON.stringify(config));
  token = await addToken();
  agent = mainAgent('--token', token);
  await until(agent.stderr, () => resource('db/orders'));
  await db.login(alice);
});

afterAll(async () => {
  await world?.stop();
  await Promise.all([agent?.stop(), db?.postgres.stop()]);
});

test('ssh and psql reach targets through an agent, and again after a restart of either side', async () => {
  await reachesBoth();

  await agent.stop('SIGKILL');
  const connections = world.sshd.connections();
  await expect
    .poll(async () => (await alice.ssh([world.at('far'), 'true'])).stderr)
    .toContain('its agent is not connected');
  expect(world.sshd.connections()).toBe(connections);
  agent = mainAgent();
  await reachesBoth();

  const psql = await db.livePsql(alice);
  await world.cluster.stop();
  expect(await db.rightsOf('alice')).toEqual({ login: false, reads: false });
  await Promise.all([world.cluster.start(), psql.stop()]);
  await reachesBoth();
  expect((await world.cluster.events()).filter((event) => event.host_key)).toHaveLength(1);
  expect(world.cluster.log() + JSON.stringify(await world.cluster.events())).not.toContain(token.split('.')[0]);
});

test('large transfers cross the tunnel whole, past another stream that is stalled', async () => {
  const stalled = world.startSsh(alice, [world.at('far'), 'cat /dev/zero']);
  await until('output', () => stalled.stdout().length > 0);
  stalled.child.stdout!.pause();
  const data = randomBytes(12_000_000).toString('base64');
  const { stdout } = await alice.ssh([world.at('far'), 'cat'], { input: data });
  const digest = (text: string) => createHash('sha256').update(text).digest('hex');
  expect(digest(stdout)).toBe(digest(data));
  stalled.child.stdout!.destroy();
  await stalled.stop('SIGKILL');
});

test("a label follows its command's output", async () => {
  expect((await resource('node/far')).metadata.labels).toEqual({ env: 'dev', stage: 'blue' });
  writeFileSync(stageFile, 'green\n');
  await expect.poll(async () => (await resource('db/orders')).metadata.labels.stage).toBe('green');
});

test('an agent dials nothing but what it is configured for, whatever a resource says', async () => {
  const other = await startShouter();
  const { agent: id } = (await resource('node/far')).spec;
  await world.cluster.create(world.sshd.node('other', { env: 'dev' }, { addr: other.addr, agent: id }));
  expect((await alice.ssh([world.at('other'), 'true'])).stderr).toContain('The agent does not offer node/other');
  expect(other.connections()).toBe(0);
});

test('a wrong, expired or mispinned token does not join', async () => {
  const brief = await addToken('--ttl', '1ms').catch(() => addToken('--ttl', '200ms'));
  const [secret, pin] = token.split('.');
  const join = (given: string) =>
    chaperone(['agent', ...proxy(), '--token', given], { env: { CHAPERONE_HOME: temporaryFolder() } });
  const results = await Promise.all([join(`wrong.${pin}`), join(`${secret}.${'0'.repeat(64)}`)]);
  expect([...results, await join(brief)]).toMatchObject([
    { status: 1, stderr: expect.stringContaining('The token is wrong, or has expired') },
    { status: 1, stderr: expect.stringContaining('does not match') },
    { status: 1, stderr: expect.stringContaining('The token is wrong, or has expired') },
  ]);
  expect(await world.cluster.api.get('/v1/agents')).toHaveLength(1);
});

test("an agent can neither take another's name nor offer a kind that its token lacks", async () => {
  const before = await resource('node/web-1');
  const squatter = startAgent([...proxy(), '--token', token, '--name', 'web-1']);
  const overreacher = startAgent([...proxy(), '--token', await addToken('--type', 'db'), '--name', 'extra']);
  await expect.poll(squatter.stderr).toContain("node/web-1 exists, and is not this agent's");
  await expect.poll(overreacher.stderr).toContain('did not allow it to offer node/extra');
  await Promise.all([squatter.stop(), overreacher.stop()]);
  expect(await resource('node/web-1')).toEqual(before);
  await expect(resource('node/extra')).rejects.toMatchObject({ kind: 'not_found' });
});

test('behind a balancer that ends TLS, the agent, proxy ssh, proxy db and the API fall back to a WebSocket', async () => {
  const [port, localPort] = [await freePort(), await freePort()];
  const authority = await createAuthority('A public authority', Date.now());
  const { cert, key } = await issueCertificate(authority, {
    commonName: 'lb',
    usage: 'server',
    hosts: ['localhost'],
    now: Date.now(),
    expires: Date.now() + 3_600_000,
  });
  const file = (name: string, text: string) => {
    writeFileSync(join(folder, name), text);
    return join(folder, name);
  };
  const settings = `defaults\n mode http\n timeout connect 5s\n timeout client 1m\n timeout server 1m
    listen web\n bind 127.0.0.1:${port} ssl crt ${file('lb.pem', cert + key)} alpn h2,http/1.1
    server proxy 127.0.0.1:${world.cluster.port} ssl ca-file ${file('cluster.crt', await world.cluster.exported('tls'))}\n`;
  const haproxy = await startHaproxy([file('lb.cfg', settings)]);
  const env = { NODE_EXTRA_CA_CERTS: file('public.crt', authority.cert) };
  const behind = startAgent(
    [
      '--proxy',
      `localhost:${port}`,
      '--token',
      token,
      '--name',
      'behind',
      '--labels',
      'env=dev',
      '--sshd',
      world.sshd.addr,
    ],
    env,
  );
  await until(behind.stderr, () => resource('node/behind'));

  const remote = userAt((await world.cluster.signIn('alice')).home, 'alice');
  const profile = join(remote.home, 'profile.json');
  writeFileSync(profile, readFileSync(profile, 'utf8').replaceAll(`:${world.cluster.port}`, `:${port}`));
  expect(await remote.ssh([`${world.login}@behind.test`, 'seq 100000 | tail -1; exit 7'], { env })).toMatchObject({
    status: 7,
    stdout: '100000\n',
  });
  const tunnel = remote.start(['proxy', 'db', 'orders', '--port', String(localPort)], { env });
  await until(tunnel.stderr, () => tunnel.stdout().includes('Listening'));
  const url = `postgres://alice@127.0.0.1:${localPort}/shop`;
  expect((await start('psql', ['-XAt', url, '-c', 'table orders']).done).stdout).toBe('flour\n');
  const input = `select length('${'x'.repeat(1_000_000)}');`;
  expect((await run('psql', ['-XAt', url], { input })).stdout).toBe('1000000\n');
  expect((await remote.run(['ls'])).stderr).toContain('NODE_EXTRA_CA_CERTS');
  await Promise.all([tunnel.stop(), behind.stop(), haproxy.stop()]);
});

test('a connected agent follows a rotation of the authorities that it depends on', async () => {
  const held = () => readFileSync(join(folder, 'state/agent.json'), 'utf8');
  const step = (name: string) =>
    Promise.all(
      ['tls', 'instance'].map((type) => world.cluster.api.post(`/v1/authorities/${type}/rotate`, { step: name })),
    );
  await step('init');
  await outputOf(alice.run(['auth', 'refresh']));
  await step('switch');
  const signer = await world.cluster.exported('tls');
  await expect.poll(() => JSON.parse(held()).tlsAuthorities).toBe(signer);
  await step('finish');
  await expect.poll(() => JSON.parse(held()).tlsAuthorities).toBe(await world.cluster.exported('tls'));
  await agent.stop();
  agent = mainAgent();
  await reachesBoth();
});

test('a removed agent loses its sessions and its resources, and cannot come back', async () => {
  const session = await world.liveSession(alice, world.at('far'));
  const { id } = JSON.parse(await outputOf(world.cluster.admin(['agents', 'ls', '--format', 'json']))).find(
    ({ name }) => name === 'far',
  );
  await outputOf(world.cluster.admin(['agents', 'rm', id]));
  await session.done;
  await expect.poll(session.isAliveOnNode).toBe(false);
  await expect.poll(agent.stderr).toContain('This agent was removed');
  await expect(resource('node/far')).rejects.toMatchObject({ kind: 'not_found' });
});
