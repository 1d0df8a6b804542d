// npm run soak -- [--minutes N]. Mixed sessions, joins, abrupt disconnects and restarts of the targets, on loopback.
import { randomInt } from 'node:crypto';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { startCluster } from '../support/cluster.js';
import { enrolledDatabase } from '../support/enrolled-database.js';
import { until } from '../support/processes.js';
import { startTestSshd } from '../support/sshd.js';
import { type Stage, WORK } from './work.js';

const ROUNDS = 5;
const WORKERS = 4;
/** Compiled code and caches still grow a little after the first round. A leak of 1 KiB a session is above this. */
const MAX_GROWTH_BYTES = 4 * 2 ** 20;
const { values } = parseArgs({ options: { minutes: { type: 'string', default: '10' } } });
const roundMs = (Number(values.minutes) * 60_000) / ROUNDS;

const cluster = await startCluster({
  nodeArgs: ['--expose-gc', '--import', new URL('probe.js', import.meta.url).href],
});
const sshd = await startTestSshd({ authority: await cluster.exported('ssh-target') });
const db = await enrolledDatabase(cluster);
const role = (name: string, allow: object) => ({ kind: 'role', version: 'v8', metadata: { name }, spec: { allow } });
const user = (name: string, ...roles: string[]) => ({
  kind: 'user',
  version: 'v2',
  metadata: { name },
  spec: { roles },
});
const policy = { name: 'one', kinds: ['ssh'], modes: ['moderator'] };
const names = ['ann', 'ben', 'cat'];
await cluster.create(
  sshd.node('web'),
  db.postgres.resource('orders', {}, { admin_user: db.adminUser }),
  role('shell', { logins: [sshd.login], node_labels: { '*': '*' } }),
  role('watched', { require_session_join: [{ ...policy, filter: 'contains(user.roles, "moderator")' }] }),
  role('moderator', { join_sessions: [{ ...policy, roles: ['*'] }] }),
  ...names.map((name) => user(name, 'shell', 'reader')),
  user('wes', 'shell', 'watched'),
  user('mia', 'moderator'),
);
const [watched, moderator, ...engineers] = await Promise.all(
  ['wes', 'mia', ...names].map((name) => cluster.signIn(name)),
);
for (const engineer of engineers) await db.login(engineer);
const stage: Stage = {
  cluster,
  db,
  destination: `${sshd.login}@web@test`,
  engineers,
  watched,
  moderator,
  confirmed: new Set(),
};
const tally = Object.fromEntries(Object.keys(WORK).map((name) => [name, { through: 0, 'not through': 0 }]));

async function work(deadline: number): Promise<void> {
  const kinds = Object.keys(WORK);
  while (Date.now() < deadline) {
    const kind = kinds[randomInt(kinds.length)];
    tally[kind][(await WORK[kind](stage).catch(() => false)) ? 'through' : 'not through']++;
  }
}

async function restartTargets(): Promise<void> {
  await sleep(roundMs / 3);
  await sshd.restart();
  await sleep(roundMs / 3);
  await db.postgres.stop();
  await sleep(1000);
  await db.postgres.start();
}

const leftPrivileges = async () =>
  (await Promise.all(names.map(db.rightsOf))).filter((rights) => rights?.login || rights?.reads).length;

async function probe() {
  const lines = () => cluster.process().stdout().split('\n');
  const before = lines().length;
  cluster.process().child.kill('SIGUSR2');
  await until('the probe', () => lines().length > before);
  return JSON.parse(lines().at(-2)!);
}

/** Pooled connections and their timers end by themselves, so this waits until the counts are back, or for a minute. */
async function atRest(base?: { timers: number; descriptors: number }) {
  for (const deadline = Date.now() + 60_000; ; await sleep(2000)) {
    const state = {
      ...(await probe()),
      privileges: await leftPrivileges(),
      sessions: (await cluster.api.get<unknown[]>('/v1/sessions')).length,
    };
    const settled =
      state.privileges + state.sessions === 0 &&
      (!base || (state.timers <= base.timers && state.descriptors <= base.descriptors));
    if (settled || Date.now() > deadline) return state;
  }
}

async function auditGaps() {
  const open = new Set<string>();
  const missing = new Set(stage.confirmed);
  let events = 0;
  for await (const line of createInterface({ input: await cluster.api.stream('/v1/audit/stream') })) {
    const { event, code, sid } = JSON.parse(line);
    events++;
    if (code === 'T2000I' || code === 'TDB00I') open.add(sid);
    if (event === 'session.end' || event === 'db.session.end') open.delete(sid);
    missing.delete(/soak-[\w-]+/.exec(line)?.[0]);
  }
  return { events, unended: open.size, missing: missing.size };
}

const samples = [];
for (let round = 1; round <= ROUNDS; round++) {
  const deadline = Date.now() + roundMs;
  await Promise.all([restartTargets(), ...Array.from({ length: WORKERS }, () => work(deadline))]);
  if (round === 1) await sleep(20_000);
  const state = await atRest(samples[0]);
  samples.push(state);
  console.log(
    `After round ${round}: ${(state.live / 2 ** 20).toFixed(1)} MiB live, ${(state.rss / 2 ** 20).toFixed(0)} MiB resident, ${state.descriptors} descriptors, ${state.timers} timers`,
  );
}

const [first, last] = [samples[0], samples.at(-1)];
const gaps = await auditGaps();
const checks = {
  'every kind of work got through': Object.values(tally).every((count) => count.through > count['not through']),
  'memory is flat': last.live - first.live < MAX_GROWTH_BYTES,
  'no descriptor leaked': last.descriptors <= first.descriptors,
  'no timer leaked': last.timers <= first.timers,
  'no session is left': last.sessions === 0,
  'no privilege is left': samples.every((state) => state.privileges === 0),
  [`each of ${stage.confirmed.size} confirmed commands and statements is among ${gaps.events} events`]:
    gaps.missing === 0,
  'every session that started has ended in the log': gaps.unended === 0,
  'the audit log verifies': (await cluster.admin(['audit', 'verify'])).status === 0,
  'no fault went unhandled': !cluster.log().includes('a fault was not handled'),
};
console.table(tally);
for (const [what, holds] of Object.entries(checks)) console.log(`${holds ? 'ok    ' : 'FAILED'} ${what}`);
await cluster.stop();
await Promise.all([sshd.stop(), db.postgres.stop()]);
process.exit(Object.values(checks).every(Boolean) ? 0 : 1);
