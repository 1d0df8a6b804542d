import { X509Certificate } from 'node:crypto';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { type Chromium, startChromium, type Tab } from '../../support/browser.js';
import { type DbPerson, type DbWorld, KEEP, permitting, startDbWorld } from '../../support/db-world.js';
import { enrol, type Person, visitorOf } from '../../support/person.js';
import { outputOf, type Running, start, until } from '../../support/processes.js';
import { startTestSshd } from '../../support/sshd.js';

let world: DbWorld;
let chromium: Chromium;
let sshd: Awaited<ReturnType<typeof startTestSshd>>;
let sam: DbPerson;
let tab: Tab;
let otto: Person;

const shell = () => ({ logins: [sshd.login], node_labels: { '*': '*' } });
const linkFrom = async (running: Running) =>
  (await until(running.stderr, () => /https:\S+\/mfa\/[\w-]+/.exec(running.stderr())))[0];

async function connect(who: DbPerson, ...destination: string[]) {
  const route = destination.length > 0 ? destination : [`${sshd.login}@web-1@test`];
  const ssh = start('ssh', ['-n', '-F', who.sshConfig, ...route, 'echo in']);
  const link = await linkFrom(ssh);
  return { ssh, link, path: `/v1${new URL(link).pathname}` };
}

async function approve(link: string) {
  await tab.page.goto(link);
  await tab.click('Approve with a passkey');
  await tab.sees('Go back to your terminal');
}

beforeAll(async () => {
  world = await startDbWorld(15);
  sshd = await startTestSshd({ authority: await world.cluster.exported('ssh-target') });
  await world.cluster.create(sshd.node('web-1'));
  const joining = { join_sessions: [{ name: 'all', roles: ['*'], kinds: ['db'], modes: ['moderator'] }] };
  sam = await world.person(
    'sam',
    { ...shell(), ...permitting(['SELECT']), ...joining },
    { ...KEEP, require_session_mfa: true },
  );
  // Only a home that the executable wrote has a ProxyCommand that runs.
  sam.sshConfig = (await world.cluster.signIn('sam')).sshConfig;
  await world.person('otto', shell(), { require_session_mfa: true });
  chromium = await startChromium(world.cluster);
  [tab, otto] = await Promise.all([chromium.enrol('sam'), enrol(world.cluster, 'otto')]);
});
afterEach(() => expect(chromium.complaints.splice(0)).toEqual([]));
afterAll(async () => {
  await chromium?.stop();
  await Promise.all([world?.stop(), sshd?.stop()]);
});

test.each([
  ['plain SSH', (login: string) => [`${login}@web-1@test`]],
  ['ALPN', (login: string) => [`${login}@web-1.test`]],
  ['-J', (login: string) => ['-J', 'test', `${login}@web-1`]],
])('stock ssh over %s shows one link, and reaches the node only after the passkey', async (_route, destination) => {
  const before = sshd.connections();
  const { ssh, link } = await connect(sam, ...destination(sshd.login));
  expect(sshd.connections()).toBe(before);
  await approve(link);
  expect(await outputOf(ssh.done)).toBe('in\n');
  expect(ssh.stderr().match(/\/mfa\//g)).toHaveLength(1);
});

test('one approval is good for one connection, and declining refuses the other', async () => {
  const before = sshd.connections();
  const [first, second] = await Promise.all([connect(sam), connect(sam)]);
  await approve(first.link);
  await outputOf(first.ssh.done);
  await tab.page.reload();
  await tab.sees('No connection is waiting');
  await tab.page.goto(second.link);
  await tab.sees(/web-1/);
  await tab.click('Decline');
  expect(await second.ssh.done).toMatchObject({ status: 255, stdout: '', stderr: expect.stringContaining('declined') });
  expect(sshd.connections()).toBe(before + 1);
});

test("the browser's assertion is refused for another connection or purpose, from another origin, and a second time; so is another person's", async () => {
  const before = sshd.connections();
  const [mine, other] = await Promise.all([connect(sam), connect(sam)]);
  const api = await visitorOf(world.cluster);
  const challenge = (path: string) => api.post(`${path}/challenge`);
  const codeFor = (response) => api.post(`${mine.path}/approve`, { response }).catch((error) => error.code);
  const answer = (options) =>
    tab.page.evaluate(async (json) => {
      const credential = await navigator.credentials.get({
        publicKey: PublicKeyCredential.parseRequestOptionsFromJSON(json),
      });
      return credential.toJSON();
    }, options);

  await tab.page.goto('/account');
  const forTheOther = await answer(await challenge(other.path));
  expect(await codeFor(forTheOther)).toBe('challenge_mismatch');
  await expect(api.post(`${other.path}/approve`, { response: forTheOther })).rejects.toMatchObject({
    code: 'challenge_spent',
  });
  const adding = await tab.page.evaluate(async () =>
    (await fetch('/v1/passkeys/challenge', { method: 'POST' })).json(),
  );
  expect(await codeFor(await answer(adding))).toBe('challenge_mismatch');
  expect(await codeFor(otto.assert(await challenge(mine.path)))).toBe('passkey_rejected');

  // Another port of the same host has the same relying party, so the browser does answer there.
  await tab.goElsewhere();
  expect(await codeFor(await answer(await challenge(mine.path)))).toBe('passkey_rejected');
  await expect.poll(async () => (await world.events({ event: 'T1016W' })).at(-1)?.error).toMatch(/origin/);

  expect(sshd.connections()).toBe(before);
  await Promise.all([mine.ssh.stop(), other.ssh.stop()]);
  await expect.poll(() => api.get(mine.path).catch((error) => error.code)).toBe('mfa_not_pending');
});

test('db login waits for the passkey, and gives psql a certificate for one minute', async () => {
  const login = sam.start(['db', 'login', 'shop', '--db-name', 'shop'], { env: { BROWSER: 'none' } });
  const link = await linkFrom(login);
  expect((await sam.psql('SELECT 1')).status).not.toBe(0);
  await approve(link);
  await outputOf(login.done);
  expect(Date.parse(new X509Certificate(sam.tls().cert).validTo) - Date.now()).toBeLessThanOrEqual(61_000);
  expect(await outputOf(sam.psql('SELECT count(*) FROM orders'))).toBe('2\n');
});

test('a moderator in the browser releases psql, sees its statements, and terminates it', async () => {
  const oversight = { name: 'sam', filter: 'equals(user.name, "sam")', kinds: ['db'], modes: ['moderator'] };
  const dba = await world.person('dba', { ...permitting(['SELECT']), require_session_join: [oversight] });
  const psql = dba.startPsql();
  psql.child.stdin!.write('SELECT item FROM orders;\nSELECT pg_sleep(50);\n');
  await tab.page.goto('/sessions');
  await tab.follow(/dba on shop/);
  await tab.sees('Required to start');
  expect(await world.leftOf('dba')).toBeUndefined();
  await tab.click('Join as moderator');
  await expect.poll(tab.screen).toMatch(/SELECT item FROM orders.*2.*pg_sleep/s);
  await tab.page.keyboard.press('t');
  expect(await psql.done).toMatchObject({ stdout: 'tea\njam\n', stderr: expect.stringContaining('terminated') });
  await world.untilNothingLeft('dba');
});

test('users reset ends a connection that the lost passkey approved', async () => {
  const { sshConfig } = await world.cluster.signIn('otto');
  const ssh = start('ssh', ['-F', sshConfig, `${sshd.login}@web-1@test`, 'echo in; cat']);
  await otto.approveMfa(await linkFrom(ssh));
  await expect.poll(ssh.stdout).toBe('in\n');
  await world.cluster.api.post('/v1/users/otto/reset');
  expect((await ssh.done).stderr).toContain('revoked');
});

test('cluster_auth_preference asks it of everyone, and someone without a passkey is told how to get one', async () => {
  const una = await world.person('una', { ...shell(), ...permitting(['SELECT']) });
  const spec = { require_session_mfa: true };
  await world.apply({
    kind: 'cluster_auth_preference',
    version: 'v2',
    metadata: { name: 'cluster-auth-preference' },
    spec,
  });
  const before = sshd.connections();
  expect(await una.ssh([`${sshd.login}@web-1@test`, 'true'])).toMatchObject({
    status: 255,
    stderr: expect.stringContaining('users invite'),
  });
  expect(await una.psql('SELECT 1')).toMatchObject({ stdout: '', stderr: expect.stringContaining('passkey') });
  expect([sshd.connections(), await world.leftOf('una')]).toEqual([before, undefined]);

  const person = await enrol(world.cluster, 'una');
  const { ssh, link } = await connect(una);
  await person.approveMfa(link);
  expect(await outputOf(ssh.done)).toBe('in\n');
});
