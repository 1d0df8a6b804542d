import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import type { RecordingPage } from '../../src/api/schemas/recordings.js';
import { editLines, segmentPaths } from '../support/audit.js';
import { type Cluster, startCluster, type User } from '../support/cluster.js';
import { outputOf, run } from '../support/processes.js';
import { startTestSshd, type TestSshd } from '../support/sshd.js';
import { openTerminal } from '../support/terminal.js';

let cluster: Cluster;
let sshd: TestSshd;
let alice: User;
let strict: User;
let auditor: User;
let destination: string;

const role = (name: string, spec: object) => ({ kind: 'role', version: 'v7', metadata: { name }, spec });
const user = (name: string, roles: string[]) => ({
  kind: 'user',
  version: 'v2',
  metadata: { name },
  spec: { roles, traits: { logins: [sshd.login] } },
});

beforeAll(async () => {
  cluster = await startCluster();
  sshd = await startTestSshd({ authority: await cluster.exported('ssh-target') });
  destination = `${sshd.login}@web-1@test`;
  await cluster.create(
    sshd.node('web-1'),
    role('strict', { options: { record_session: { ssh: 'strict' } } }),
    role('own-events', {
      allow: { rules: [{ resources: ['event'], verbs: ['list'], where: 'resource.spec.user == user.metadata.name' }] },
    }),
    user('alice', ['access']),
    user('strict', ['access', 'strict', 'own-events']),
    role('watcher', { allow: { join_sessions: [{ name: 'all', roles: ['*'], kinds: ['ssh'], modes: ['observer'] }] } }),
    user('audrey', ['auditor', 'watcher']),
  );
  [alice, strict, auditor] = await Promise.all(['alice', 'strict', 'audrey'].map((name) => cluster.signIn(name)));
});
afterAll(() => Promise.all([cluster.stop(), sshd.stop()]));

async function newest() {
  return (await cluster.api.get<RecordingPage>('/v1/recordings', { limit: 1 })).recordings[0];
}

async function exported(id: string) {
  const text = await outputOf(cluster.admin(['recordings', 'export', id]));
  const [header, ...events] = text
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
  const output = events.flatMap(([, code, data]) => (code === 'o' ? [data] : [])).join('');
  return { text, header, events, output };
}

describe('a recorded session', () => {
  let id: string;

  beforeAll(async () => {
    const script = String.raw`stty -echo; printf 'first \033]52;c;aGk=\007\033]0;title\007\033[32m☃\033[m\n'; read a; stty size; sleep 1; echo last-$?`;
    const terminal = alice.sshTerminal(['-t', destination, script], { cols: 100, rows: 30 });
    await terminal.waitFor('☃');
    const [live] = await auditor.api().get<{ id: string }[]>('/v1/sessions');
    const watcher = auditor.terminal(['join', live.id]);
    await watcher.waitFor('☃');
    terminal.resize(90, 25);
    terminal.type('a typed secret\r');
    await Promise.all([terminal.exited, watcher.exited]);
    ({ id } = await newest());
  });

  test("is exported with its resize and its join, without its keystrokes, and Debian's asciinema plays it", async () => {
    const { text, header, events, output } = await exported(id);
    expect(header).toMatchObject({ version: 2, width: 100, height: 30 });
    expect(events).toContainEqual([expect.any(Number), 'r', '90x25']);
    expect(events).toContainEqual([expect.any(Number), 'm', expect.stringMatching(/audrey joined/)]);
    expect(output).toMatch(/first .*☃.*last-0/s);
    expect(text).not.toContain('secret');
    const file = join(cluster.dir, 'session.cast');
    writeFileSync(file, text);
    const player = openTerminal('asciinema', ['play', '--speed', '50', file], {
      env: { HOME: cluster.dir, LC_ALL: 'C.UTF-8' },
    });
    expect(await player.exited).toBe(0);
    expect(player.output()).toMatch(/first .*☃.*last-0/s);
  });

  test("plays with pause and speed, and cannot reach the viewer's clipboard or title", async () => {
    const player = alice.terminal(['play', id, '--speed', '0.0625']);
    await player.waitFor('Space pauses');
    player.type('.');
    await player.waitFor('☃');
    player.type(' ++++++++++');
    // At this speed the rest would take far less than another command does.
    await outputOf(alice.run(['recordings', 'ls']));
    expect(player.output()).not.toContain('last-0');
    player.type(' ');
    expect(await player.exited).toBe(0);
    expect(player.output()).toMatch(/32m☃.*last-0/s);
    expect(player.output()).not.toMatch(/\x1b\]|aGk=/);
  });

  test('is listed and read under rules, row by row, and each reading is audited', async () => {
    expect(await alice.list(['recordings', 'ls'])).toMatchObject([
      { id, user: 'alice', participants: ['alice', 'audrey'] },
    ]);
    expect(await strict.list(['recordings', 'ls'])).toEqual([]);
    const refused = await strict.run(['recordings', 'export', id]);
    expect(refused).toMatchObject({ status: 1, stdout: '', stderr: expect.stringContaining('no recording') });
    expect(await outputOf(auditor.run(['play', id, '--idle-limit', '1ms']))).toContain('last-0');
    const readers = (await cluster.events({ event: 'session.recording.access' })).map((event) => event.user);
    expect(readers).toContain('audrey');
    expect(readers).not.toContain('strict');
  });

  test('has its events, which filters find in every format', async () => {
    const events = await auditor.list(['audit', 'ls', '--session', id, '--user', 'alice', '--since', '1h']);
    const names = events.map(({ event }) => event);
    expect(names).toEqual(expect.arrayContaining(['session.start', 'session.end', 'session.recording.finish']));
    const text = await outputOf(auditor.run(['audit', 'ls', '--event', 'T2000I']));
    expect(text).toMatch(/^TIME +EVENT +USER +DETAILS\n\S+Z +session\.start +alice .*server_hostname=web-1.*\n$/);
    expect(await outputOf(auditor.run(['audit', 'ls', '--until', '2001-01-01', '--format', 'yaml']))).toBe('[]\n');
    expect((await auditor.run(['audit', 'ls', '--since', 'soon'])).status).toBe(2);
  });
});

test('the audit log is read under rules, and a follower stops when its role goes', async () => {
  for (const refused of await Promise.all([alice.run(['audit', 'ls']), strict.run(['audit', 'verify'])])) {
    expect(refused).toMatchObject({ status: 1, stdout: '', stderr: expect.stringContaining('resources: [event]') });
  }
  const follower = strict.start(['audit', 'ls', '--follow', '--event', 'session.start', '--format', 'json']);
  for (const person of [alice, strict]) await outputOf(person.ssh(['-tt', destination, 'true']));
  await expect.poll(follower.stdout).toContain('\n');
  expect(JSON.parse(follower.stdout())).toMatchObject({ event: 'session.start', user: 'strict' });
  await cluster.create(user('strict', ['access', 'strict']));
  expect((await follower.done).status).toBe(1);
});

test('after kill -9 the recording is finished at the next start, and the log verifies', async () => {
  const terminal = alice.sshTerminal(['-t', destination, 'echo last-words-$?; cat']);
  await terminal.waitFor('last-words-0');
  const { sid } = (await cluster.events({ event: 'session.start' })).at(-1);
  await expect
    .poll(() => readFileSync(join(cluster.dataDir, `recordings/open/${sid}.cast`), 'utf8'))
    .toContain('words-0');
  await cluster.kill();
  await terminal.close();
  await cluster.start();
  expect(await newest()).toMatchObject({ id: sid, state: 'recovered' });
  expect((await exported(sid)).output).toContain('last-words-0');
  expect(await outputOf(auditor.run(['audit', 'verify']))).toMatch(/intact: \d+ events in 2 chains, and 4 recordings/);
});

test('when a recording cannot be written, strict ends the session, and best_effort goes on and says so', async () => {
  // A limit on the size of files fails a write just as a full disk does, and needs no right to mount one.
  const limitFiles = (bytes: string) => outputOf(run('prlimit', ['--pid', String(cluster.pid()), `--fsize=${bytes}:`]));
  const flood = ['-tt', destination, 'head -c 30000000 /dev/zero | tr "\\0" x; echo; echo went-on'];
  await limitFiles('4000000');
  try {
    const ended = await strict.ssh(flood);
    expect([ended.status === 0, ended.stdout.includes('went-on')]).toEqual([false, false]);
    expect(ended.stdout.slice(-500) + ended.stderr).toMatch(/record/);
    expect((await outputOf(alice.ssh(flood))).slice(-20)).toContain('went-on');
  } finally {
    await limitFiles('unlimited');
  }
  expect(await cluster.events({ event: 'session.recording.failed' })).toMatchObject([
    { user: 'strict' },
    { user: 'alice' },
  ]);
  const recording = await newest();
  expect(recording.state).toBe('truncated');
  expect((await exported(recording.id)).output.length).toBeGreaterThan(3_000_000);
});

test('verify names a changed event and a changed recording, and checks an exported checkpoint', async () => {
  const checkpoint = join(cluster.dir, 'checkpoint.json');
  writeFileSync(checkpoint, await outputOf(auditor.run(['audit', 'checkpoint'])));
  await outputOf(auditor.run(['audit', 'verify', '--checkpoint', checkpoint]));

  const { id } = await newest();
  appendFileSync(join(cluster.dataDir, `recordings/${id}.cast`), '[99,"o","forged"]\n');
  const [start] = await cluster.events({ event: 'session.start' });
  editLines(segmentPaths(cluster.dataDir)[0], (lines) =>
    lines.with(start.seq - 1, lines[start.seq - 1].replace('alice', 'eve')),
  );

  const { status, stdout } = await auditor.run(['audit', 'verify', '--checkpoint', checkpoint]);
  expect(status).toBe(1);
  expect(stdout).toContain(`Event ${start.uid} (session.start) was changed.`);
  expect(stdout).toContain(`Recording ${id} was changed.`);
  expect(await auditor.run(['play', id])).toMatchObject({ status: 1, stdout: '' });
});
