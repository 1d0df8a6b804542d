import { X509Certificate } from 'node:crypto';
import { serialize } from 'pg-protocol';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { type Cluster, startCluster } from '../../support/cluster.js';
import {
  type DbPerson,
  type DbWorld,
  dbPerson,
  KEEP,
  permitting,
  role,
  startDbWorld,
  tool,
} from '../../support/db-world.js';
import { closing } from '../../support/moderation.js';
import { enrol } from '../../support/person.js';
import { cancelRequest, startup, wireClient } from '../../support/pg-wire.js';
import { startTestPostgres, type TestPostgres } from '../../support/postgres.js';
import { outputOf, until } from '../../support/processes.js';
import { sessionClient } from '../../support/session-socket.js';
import { openTerminal } from '../../support/terminal.js';

const WRITE = permitting(['SELECT', 'INSERT'], { name: 'orders' });
const watched = (fields = {}) => ({
  require_session_join: [
    { name: 'eyes', filter: 'contains(user.roles, "moderator")', kinds: ['db'], modes: ['moderator'], ...fields },
  ],
});

let store: TestPostgres;
let world: DbWorld;
let other: Cluster;
let mia: DbPerson;

beforeAll(async () => {
  store = await startTestPostgres();
  const config = { storage: { state: store.url() } };
  world = await startDbWorld(18, { cluster: { config } });
  other = await startCluster({ config });
  const joins = { db_labels: {}, join_sessions: [{ name: 'all', roles: ['*'], kinds: ['db'], modes: ['moderator'] }] };
  await world.apply(role('moderator', joins), {
    kind: 'user',
    version: 'v2',
    metadata: { name: 'mia' },
    spec: { roles: ['moderator'] },
  });
  mia = await dbPerson(world.cluster, 'mia');
});

afterAll(async () => {
  await Promise.all([other?.stop(), world?.stop()]);
  await store?.stop();
});

async function moderate(user: string) {
  const { id } = await until(`a session of ${user}`, async () =>
    (await world.cluster.api.get<{ id: string; user: string }[]>('/v1/sessions')).find((row) => row.user === user),
  );
  const moderator = sessionClient(await mia.api().socket(`/v1/sessions/${id}/join`));
  onTestFinished(() => moderator.socket.terminate());
  return { ...moderator, id };
}

const items = (item: string) => world.sql('SELECT FROM orders WHERE item = $1', 'shop', [item]);

it('tells psql why it waits, activates nothing until then, and on "t" stops, rolls back and revokes', async () => {
  const pam = await world.person('pam', { ...WRITE, ...watched() });
  const psql = closing(openTerminal(tool('psql'), ['-X', 'service=shop'], { env: pam.env }));
  const [, id] = await psql.waitFor(/chaperone join (\S+)/);
  expect(psql.screen()).toContain('Waiting for the required participants');
  expect(await world.sql(`SELECT FROM pg_roles WHERE rolname = 'pam'`)).toEqual([]);

  const moderator = closing(mia.terminal(['join', id!]));
  await psql.waitFor('shop=>');
  const stubborn =
    'DO $$ BEGIN LOOP BEGIN PERFORM pg_sleep(9); EXCEPTION WHEN query_canceled THEN END; END LOOP; END $$;';
  psql.type(`BEGIN; INSERT INTO orders (item) VALUES ('undone');\r${stubborn}\r`);
  await moderator.waitFor('[2] = INSERT 0 1');
  await moderator.waitFor('application_name');
  await world.untilRunning(stubborn);
  moderator.type('t');
  await psql.waitFor('terminated by the moderator mia');
  await world.untilNothingLeft('pam');
  expect(await items('undone')).toEqual([]);
});

it('shows prepared statements with their parameters, errors and the size of a COPY, and refuses what it cannot show', async () => {
  const sid = await world.person('sid', { db_users: ['app'], ...watched() }, {});
  const connecting = wireClient(
    world.cluster.port,
    sid.tls(),
    startup(['user', 'app', 'database', 'shop', 'options', '-c work_mem=1MB']),
  );
  const [client, moderator] = await Promise.all([connecting, moderate('sid')]);
  expect((await moderator.next('joined')).settings).toEqual([['options', '-c work_mem=1MB']]);
  await client.next('Z');
  const run = (id: string) => [serialize.bind({ statement: 's', values: [id] }), serialize.execute(), serialize.sync()];
  for (const batch of [
    [serialize.parse({ name: 's', text: 'SELECT item\nFROM orders WHERE id = $1 --\x1b[2J' }), ...run('1')],
    run('x'),
    [serialize.query('COPY orders FROM STDIN'), serialize.copyData(Buffer.from('90\tab\n')), serialize.copyDone()],
  ]) {
    client.socket.write(Buffer.concat(batch));
    await client.next('Z');
  }
  await expect
    .poll(() => moderator.output().replaceAll('\r', ''))
    .toBe(`[1] > (prepare "s") SELECT item
    | FROM orders WHERE id = $1 --\\x1b[2J
[1] > (run "s")
    | with $1 = '1'
[1] = SELECT 1
[2] > (run "s") SELECT item
    | FROM orders WHERE id = $1 --\\x1b[2J
    | with $1 = 'x'
[2] = ERROR 22P02: invalid input syntax for type integer: "x"
[3] > COPY orders FROM STDIN
[3] = COPY 1 (6 bytes in)
`);
  await client.next('E');
  const LO_CREAT = '000003bd 0001 0001 0001 00000004 00060000 0001';
  client.socket.write(Buffer.from(`4600000018${LO_CREAT.replaceAll(' ', '')}`, 'hex'));
  expect(String(await client.next('E'))).toContain('fast-path function call cannot be shown');
  expect(await world.sql('TABLE pg_largeobject_metadata')).toEqual([]);
});

it('refuses a moderated statement too large to show', async () => {
  const [client] = await Promise.all([
    (await world.person('hugh', { ...WRITE, ...watched() })).connect(),
    moderate('hugh'),
  ]);
  await expect(
    client.query(`/* ${' '.repeat(2 ** 20)} */ INSERT INTO orders (item) VALUES ('hidden')`),
  ).rejects.toMatchObject({ code: '0A000' });
  await world.untilNothingLeft('hugh');
  expect(await items('hidden')).toEqual([]);
});

it('holds statements during a pause, runs them when the moderator is back, and drops them if the client leaves', async () => {
  const paul = await world.person('paul', { ...WRITE, ...watched({ on_leave: 'pause' }) });
  const [client, first] = await Promise.all([paul.connect(), moderate('paul')]);
  const notices: unknown[] = [];
  client.on('notice', ({ message }) => notices.push(message));
  async function pauseAndInsert(moderator: typeof first, item: string) {
    notices.length = 0;
    moderator.socket.close();
    await expect.poll(() => notices.join()).toContain('Session paused');
    const inserted = client.query(`INSERT INTO orders (item) VALUES ('${item}')`).catch(() => {});
    await world.sql('SELECT pg_sleep(0.2)');
    expect(await items(item)).toEqual([]);
    return { inserted };
  }
  const { inserted } = await pauseAndInsert(first, 'held');
  const second = await moderate('paul');
  await inserted;
  expect(await items('held')).toHaveLength(1);
  await expect.poll(second.output).toContain(`VALUES ('held')`);
  await pauseAndInsert(second, 'dropped');
  await client.end();
  await world.untilNothingLeft('paul');
  expect(await items('dropped')).toEqual([]);
});

it('gives up a paused session at Ctrl-C in psql', async () => {
  const quin = await world.person('quin', { ...WRITE, ...watched({ on_leave: 'pause' }) });
  const psql = closing(openTerminal(tool('psql'), ['-X', 'service=shop'], { env: quin.env }));
  const moderator = await moderate('quin');
  await psql.waitFor('shop=>');
  moderator.socket.close();
  await expect.poll(() => world.events({ sid: moderator.id, event: 'session.pause' })).toHaveLength(1);
  psql.type(`INSERT INTO orders (item) VALUES ('given up');\r`);
  await psql.waitFor('Session paused');
  psql.type('\x03');
  await psql.waitFor('You gave up');
  await world.untilNothingLeft('quin');
  expect(await items('given up')).toEqual([]);
});

it('forgets a waiting session whose client has left', async () => {
  const psql = (await world.person('gil', { ...WRITE, ...watched() })).startPsql();
  await until('the notice', () => psql.stderr().includes('chaperone join'));
  await psql.stop('SIGKILL');
  await expect
    .poll(() => world.events({ user: 'gil', event: 'db.*' }))
    .toMatchObject([{ code: 'TDB00W', reason_code: 'client_left' }]);
});

it('queues nothing that a client sends while it waits, and shows an unmoderated session to an observer', async () => {
  const early = await world.person('early', { db_users: ['app'], ...watched() }, {});
  const first = Buffer.concat([startup(['user', 'app', 'database', 'shop']), serialize.query('SELECT 1')]);
  expect(String(await (await wireClient(world.cluster.port, early.tls(), first)).next('E'))).toContain('08P01');
  const client = await (await world.person('free', { db_users: ['app'] }, {})).connect({ user: 'app' });
  const watcher = await moderate('free');
  await client.query('SELECT 42');
  await expect.poll(watcher.output).toBe('[1] > SELECT 42\r\n[1] = SELECT 1\r\n');
  await client.end();
});

it('ends a shared account’s running statement at a lock, with what was queued behind it', async () => {
  const lou = await world.person('lou', { db_users: ['app'] }, {});
  const client = await wireClient(world.cluster.port, lou.tls(), startup(['user', 'app', 'database', 'shop']));
  await client.next('Z');
  client.socket.write(
    Buffer.concat(['SELECT pg_sleep(104)', `INSERT INTO orders (item) VALUES ('queued')`].map(serialize.query)),
  );
  await world.untilRunning('SELECT pg_sleep(104)');
  await world.apply({
    kind: 'lock',
    version: 'v2',
    metadata: { name: 'lou' },
    spec: { target: { user: 'lou' }, message: 'On leave' },
  });
  expect(String(await client.next('E'))).toMatch(/57P01.*On leave/);
  await expect.poll(() => world.sql(`SELECT FROM pg_stat_activity WHERE usename = 'app'`)).toEqual([]);
  expect(await items('queued')).toEqual([]);
});

it('ends a connection when a role takes its privileges away, and gives the next one the new ones', async () => {
  const rita = await world.person('rita', WRITE);
  const client = await rita.connect();
  await world.apply(role(rita.role, permitting(['SELECT'], { name: 'orders' }), KEEP));
  expect(await client.ended).toMatchObject({ code: '57P01' });
  expect((await rita.psql([`SELECT 1 FROM orders LIMIT 1`, `INSERT INTO orders VALUES (0)`])).stderr).toMatch(
    /^ERROR: {2}42501/,
  );
});

it('applies the idle timeout, but not to a running query, and max_connections and certificate expiry', async () => {
  const ida = await world.person('ida', { db_users: ['app'] }, { client_idle_timeout: '1s', max_connections: 1 });
  const client = await ida.connect({ user: 'app' });
  const sleeping = client.query('SELECT pg_sleep(2)');
  await expect(ida.connect({ user: 'app' })).rejects.toMatchObject({ code: '53300' });
  await sleeping;
  expect(await client.ended).toMatchObject({ code: '57P05' });
  const ted = await world.person('ted', { db_users: ['app'] }, { disconnect_expired_cert: true }, { ttlMs: 4000 });
  expect((await (await ted.connect({ user: 'app' })).ended)?.message).toContain('expired');
  await expect(ted.connect({ user: 'app' })).rejects.toMatchObject({ code: '28000' });
});

it('asks for a passkey at db login, for a certificate of one minute, and in proxy db at the first connection', async () => {
  const fay = await world.person('fay', { db_users: ['app'], db_names: ['shop'] }, { require_session_mfa: true });
  const passkey = await enrol(world.cluster, 'fay');
  const linkIn = (running: { stderr(): string }) =>
    until('the link', () => /https:\S+\/mfa\/\S+/.exec(running.stderr())?.[0]);
  const login = fay.start(['db', 'login', 'shop']);
  await passkey.approveMfa(await linkIn(login));
  expect(await outputOf(login.done)).toContain('for the next minute');
  expect(Date.parse(new X509Certificate(fay.tls().cert).validTo) - Date.now()).toBeLessThanOrEqual(61_000);
  expect(await outputOf(fay.run(['db', 'connect', 'shop', '--', '-XAtc', 'SELECT 1']))).toBe('1\n');

  const tunnel = fay.start(['proxy', 'db', 'shop']);
  const port = await until('the port', () => /127\.0\.0\.1:(\d+)/.exec(tunnel.stdout())?.[1]);
  const both = [1, 2].map((n) => outputOf(fay.psql(`SELECT ${n}`, `host=127.0.0.1 port=${port} user=app dbname=shop`)));
  await passkey.approveMfa(await linkIn(tunnel));
  expect(await Promise.all(both)).toEqual(['1\n', '2\n']);
  await tunnel.stop();
});

it('routes a cancel request that lands on another instance', async () => {
  const cal = await world.person('cal', { db_users: ['app'] }, {});
  const client = await wireClient(world.cluster.port, cal.tls(), startup(['user', 'app', 'database', 'shop']));
  const key = await client.next('K');
  client.socket.write(serialize.query('SELECT pg_sleep(105)'));
  await world.untilRunning('SELECT pg_sleep(105)');
  await cancelRequest(other.port, key);
  expect(String(await client.next('E'))).toContain('57014');
  client.socket.destroy();
});

it('activates anew, and joins nothing, once its hold has been swept', async () => {
  const zed = await world.person('zed', WRITE);
  const lingering = await zed.connect();
  await store.query(`DELETE FROM chaperone_items WHERE key LIKE 'db-holds/zed/%'`);
  await world.sql('GRANT SELECT ON salaries TO zed');
  const next = await zed.connect();
  await expect(next.query('TABLE salaries')).rejects.toMatchObject({ code: '42501' });
  expect(await lingering.ended).toMatchObject({ code: '57P01' });
  await next.end();
  await world.untilNothingLeft('zed');
});

it('shares an account between instances, and one sweeps it when the other dies', async () => {
  const two = await world.person('two', WRITE);
  const here = await two.connect();
  const there = await until('the other instance to know the user', () => two.connect({ port: other.port }));
  await here.end();
  await expect.poll(() => world.events({ user: 'two', event: 'TDB01I' })).toHaveLength(1);
  await (await two.connect()).end();
  expect(await there.value('SELECT 1 FROM orders')).toBe(1);
  there.query('SELECT pg_sleep(106)').catch(() => {});
  await world.untilRunning('SELECT pg_sleep(106)');
  await other.kill();
  const again = await two.connect();
  await expect.poll(() => world.leftOf('two')).toMatchObject({ login: true, backends: 1 });
  await again.end();
  await world.untilNothingLeft('two');
  await expect
    .poll(() => world.events({ user: 'two', event: 'TDB08I,TDB09I' }))
    .toMatchObject([{ code: 'TDB08I' }, { code: 'TDB09I' }]);
});
