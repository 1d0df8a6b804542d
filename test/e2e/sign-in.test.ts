import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { generateClientKeys, publicKeysOf } from '../../src/cli/save-login.js';
import { softwareAuthenticator } from '../support/authenticator.js';
import { type Cluster, startCluster, userAt } from '../support/cluster.js';
import { contactFlags, enrol, invitationFor, type Person, startLogin, visitorOf } from '../support/person.js';
import { outputOf, temporaryFolder } from '../support/processes.js';

let cluster: Cluster;

const refused = (code: string) => expect.objectContaining({ code });
const tokenOf = (link: string) => new URL(link).hash.slice(1);
const linkIn = (text: string) => /https:\/\/\S+/.exec(text)![0];

async function newPerson(name: string, roles = ['access']) {
  return enrol(cluster, name, (await cluster.api.post<{ link: string }>('/v1/users', { name, roles })).link);
}

beforeAll(async () => {
  cluster = await startCluster();
});
afterAll(() => cluster?.stop());

describe('invitations', () => {
  test('users add prints a link that registers one passkey, and is then spent', async () => {
    const link = linkIn(
      await outputOf(cluster.admin(['users', 'add', 'ann', '--roles', 'access,auditor', '--logins', 'deploy'])),
    );
    const late = await visitorOf(cluster);
    const token = tokenOf(link);
    const response = softwareAuthenticator(cluster.origin).create(
      await late.post('/v1/invitation/challenge', { token }),
    );

    const ann = await enrol(cluster, 'ann', link);
    expect(await (await ann.signIn()).whoAmI()).toBe('ann');
    await expect(late.post('/v1/invitation/accept', { token, response })).rejects.toEqual(
      refused('invitation_invalid'),
    );
    expect(await late.whoAmI()).toBeUndefined();
    const rows = JSON.parse(await outputOf(cluster.admin(['users', 'ls', '--format', 'json'])));
    expect(rows).toContainEqual({ name: 'ann', roles: ['access', 'auditor'], passkeys: 1 });

    const events = await cluster.events();
    expect(events.map(({ code }) => code)).toEqual(
      expect.arrayContaining(['T1002I', 'T6000I', 'T1006I', 'T1000I', 'T1000W']),
    );
    expect(JSON.stringify(events) + cluster.log()).not.toContain(token);
  });

  test('five browsers that accept one invitation at once register one passkey', async () => {
    const { link } = await cluster.api.post('/v1/users', { name: 'racer', roles: [] });
    const outcomes = await Promise.allSettled(Array.from({ length: 5 }, () => enrol(cluster, 'racer', link)));
    expect(outcomes.filter(({ status }) => status === 'fulfilled')).toHaveLength(1);
  });

  test('a new invitation ends the one before, one that has expired is refused, and none is given beside a passkey', async () => {
    const first = await cluster.api.post('/v1/users', { name: 'bea', roles: [] });
    const brief = await cluster.api.post('/v1/users/bea/invite', { ttl_ms: 1 });
    await expect(enrol(cluster, 'bea', first.link)).rejects.toEqual(refused('invitation_invalid'));
    await expect(enrol(cluster, 'bea', brief.link)).rejects.toEqual(refused('invitation_invalid'));
    await enrol(cluster, 'bea');
    await expect(invitationFor(cluster, 'bea')).rejects.toEqual(refused('has_passkey'));
  });

  test('users add refuses a name that is taken, a role that does not exist, and a caller without the right', async () => {
    await newPerson('cal');
    const taken = await cluster.admin(['users', 'add', 'cal', '--roles', 'editor']);
    expect(taken).toMatchObject({
      status: 1,
      stdout: '',
      stderr: expect.stringMatching(/already exists.*users reset/s),
    });
    expect(await cluster.admin(['users', 'add', 'x', '--roles', 'acess'])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('acess'),
    });
    const api = (await cluster.signIn('cal')).api();
    for (const path of ['/v1/users', '/v1/users/cal/reset', '/v1/users/nobody/invite']) {
      await expect(api.post(path, { name: 'x', roles: ['editor'] })).rejects.toMatchObject({ kind: 'denied' });
    }
    await expect(api.get('/v1/users')).rejects.toMatchObject({ kind: 'denied' });
    expect((await cluster.api.get('/v1/users')).map(({ name }) => name)).not.toContain('x');
  });

  test('users reset ends the passkeys, the browser sessions and the certificates, and lets the person back in', async () => {
    const dan = await newPerson('dan');
    const home = await cluster.signIn('dan');
    const link = linkIn(await outputOf(cluster.admin(['users', 'reset', 'dan'])));
    expect(await dan.browser.whoAmI()).toBeUndefined();
    await expect(dan.signIn()).rejects.toEqual(refused('passkey_rejected'));
    expect(await home.run(['status'])).toMatchObject({ status: 1, stderr: expect.stringContaining('revoked') });
    expect(await (await enrol(cluster, 'dan', link)).browser.whoAmI()).toBe('dan');
  });

  test("a new user inherits neither the passkey, the cookie nor the invitation of a removed one's name", async () => {
    const before = await newPerson('eve');
    const { link } = await cluster.api.post('/v1/users', { name: 'fay', roles: [] });
    for (const name of ['eve', 'fay']) {
      await outputOf(cluster.admin(['rm', `user/${name}`]));
      await cluster.create({ kind: 'user', version: 'v2', metadata: { name }, spec: { roles: ['editor'] } });
    }
    expect(await before.browser.whoAmI()).toBeUndefined();
    await expect(before.signIn()).rejects.toEqual(refused('passkey_rejected'));
    await expect(enrol(cluster, 'fay', link)).rejects.toEqual(refused('invitation_invalid'));
  });
});

describe('a browser session', () => {
  let gus: Person;
  beforeAll(async () => {
    gus = await newPerson('gus');
  });

  test('is a cookie that scripts, other sites and other hosts never get, and signing out ends it on the server', async () => {
    const browser = await gus.signIn();
    for (const line of browser.setCookies)
      expect(line).toMatch(/^__Host-.*; Path=\/; HttpOnly; Secure; SameSite=Strict$/);
    const copy = await visitorOf(cluster, new Map(browser.cookies));
    expect(await copy.whoAmI()).toBe('gus');
    await browser.post('/v1/sign-out');
    expect(await copy.whoAmI()).toBeUndefined();
  });

  test('ends at signing out together with those that this browser had before, and no other', async () => {
    const [browser, elsewhere] = [await gus.signIn(), await gus.signIn()];
    const first = await visitorOf(cluster, new Map(browser.cookies));
    for (let again = 0; again < 2; again++)
      await browser.post('/v1/sign-in', { response: gus.assert(await browser.post('/v1/sign-in/challenge')) });
    expect(await first.whoAmI()).toBe('gus');
    await browser.post('/v1/sign-out');
    expect([await first.whoAmI(), await elsewhere.whoAmI()]).toEqual([undefined, 'gus']);
  });

  test('does nothing for a page of another origin', async () => {
    const browser = await gus.signIn();
    await expect(browser.post('/v1/sign-out', {}, { origin: 'https://example.net' })).rejects.toEqual(
      refused('wrong_origin'),
    );
    expect(await browser.whoAmI()).toBe('gus');
  });

  test("does not come from a replayed assertion, another browser's, or one made at another origin", async () => {
    const [own, other] = [await visitorOf(cluster), await visitorOf(cluster)];
    const answer = async () => ({ response: gus.assert(await own.post('/v1/sign-in/challenge')) });
    await expect(other.post('/v1/sign-in', await answer())).rejects.toEqual(refused('challenge_mismatch'));
    const used = await answer();
    await own.post('/v1/sign-in', used);
    await own.post('/v1/sign-out');
    await expect(own.post('/v1/sign-in', used)).rejects.toEqual(refused('challenge_spent'));
    await expect(gus.signIn(cluster, { origin: 'https://example.net' })).rejects.toEqual(refused('passkey_rejected'));
    expect([await own.whoAmI(), await other.whoAmI()]).toEqual([undefined, undefined]);
  });

  test('is refused to someone who is locked, with the reason', async () => {
    const hal = await newPerson('hal');
    await cluster.create({
      kind: 'lock',
      version: 'v2',
      metadata: { name: 'hal' },
      spec: { target: { user: 'hal' }, message: 'On leave' },
    });
    expect(await hal.browser.whoAmI()).toBeUndefined();
    await expect(hal.signIn()).rejects.toThrow(/On leave/);
  });
});

describe('changing passkeys', () => {
  const vouching = async (person: Person, remove?: string) =>
    person.assert(await person.browser.post('/v1/passkeys/challenge', { remove }));

  test('takes a fresh assertion that was made for that very change', async () => {
    const ida = await newPerson('ida');
    const { browser } = ida;
    const spare = softwareAuthenticator(cluster.origin);
    await expect(browser.post('/v1/passkeys/options')).rejects.toEqual(refused('assertion_required'));
    await expect(
      browser.post('/v1/passkeys/options', { response: await vouching(ida, ida.passkey.id) }),
    ).rejects.toEqual(refused('challenge_mismatch'));
    const only = { id: ida.passkey.id, response: await vouching(ida, ida.passkey.id) };
    await expect(browser.post('/v1/passkeys/remove', only)).rejects.toEqual(refused('last_passkey'));

    const options = await browser.post('/v1/passkeys/options', { response: await vouching(ida) });
    await browser.post('/v1/passkeys', { response: spare.create(options), name: 'Spare' });
    const forTheOther = { id: spare.id, response: await vouching(ida, ida.passkey.id) };
    await expect(browser.post('/v1/passkeys/remove', forTheOther)).rejects.toEqual(refused('challenge_mismatch'));
    expect(await browser.get('/v1/passkeys')).toHaveLength(2);

    const lostLaptop = await ida.signIn();
    await browser.post('/v1/passkeys/remove', { id: ida.passkey.id, response: await vouching(ida, ida.passkey.id) });
    expect((await browser.get('/v1/passkeys')).map(({ name }) => name)).toEqual(['Spare']);
    expect(await lostLaptop.whoAmI()).toBeUndefined();
    await expect(ida.signIn()).rejects.toEqual(refused('passkey_rejected'));
  });

  test('is not open to a certificate, which could otherwise enrol its own second factor', async () => {
    await cluster.api.post('/v1/users', { name: 'jon', roles: [] });
    await expect((await cluster.signIn('jon')).api().post('/v1/passkeys/options')).rejects.toEqual(
      refused('not_logged_in'),
    );
  });
});

describe('chaperone login', () => {
  let kim: Person;
  beforeAll(async () => {
    kim = await newPerson('kim');
  });

  test('opens the browser, shows one code in both places, and is good until logout', async () => {
    const folder = temporaryFolder();
    writeFileSync(join(folder, 'browser'), `#!/bin/sh\necho "$1" > "${folder}/opened"\n`, { mode: 0o755 });
    const { home, running, code, link, path } = await startLogin(cluster, { browser: join(folder, 'browser') });
    await expect.poll(() => readFileSync(join(folder, 'opened'), 'utf8')).toBe(`${link}\n`);
    expect(await kim.browser.get(path)).toMatchObject({ code, client_ip: '127.0.0.1' });
    await expect(kim.browser.post(`${path}/confirm`, { code: 'BBBB-BBBB' })).rejects.toEqual(refused('wrong_code'));
    await kim.browser.post(`${path}/confirm`, { code });
    expect(await outputOf(running.done)).toMatch(/Logged in as: +kim\n.*Roles: +access\n.*12h left/s);
    for (const file of readdirSync(home.home)) expect(statSync(join(home.home, file)).mode & 0o077).toBe(0);
    expect(await home.list(['status'])).toMatchObject({ user: 'kim', cluster: 'test', roles: ['access'] });

    await outputOf(home.run(['logout']));
    expect(['id_ed25519', 'tls.key'].filter((file) => existsSync(join(home.home, file)))).toEqual([]);
    expect(await home.run(['status'])).toMatchObject({ status: 1, stderr: expect.stringContaining('not logged in') });

    const again = await startLogin(cluster, { flags: [], home });
    await kim.browser.post(`${again.path}/decline`, { code: again.code });
    expect(await again.running.done).toMatchObject({ status: 1, stderr: expect.stringContaining('declined') });
    expect(existsSync(join(home.home, 'id_ed25519'))).toBe(false);
  });

  test('gives the certificates once, only to the client that asked, and only after a browser has confirmed', async () => {
    const terminal = await visitorOf(cluster);
    const { id, secret, code } = await terminal.post('/v1/logins', { keys: publicKeysOf(generateClientKeys()) });
    const path = `/v1/logins/${id}`;
    await expect(terminal.post(`${path}/confirm`, { code })).rejects.toEqual(refused('not_logged_in'));
    await expect((await cluster.signIn('kim')).api().post(`${path}/confirm`, { code })).rejects.toEqual(
      refused('not_logged_in'),
    );
    await kim.browser.post(`${path}/confirm`, { code });
    await expect(terminal.post(`${path}/collect`, { secret: id })).rejects.toEqual(refused('login_expired'));
    expect((await terminal.post(`${path}/collect`, { secret })).login.user).toBe('kim');
    await expect(terminal.post(`${path}/collect`, { secret })).rejects.toEqual(refused('login_expired'));
  });

  test('refuses a private authority without its pin or with another, and says what to do', async () => {
    const home = userAt(temporaryFolder(), 'kim');
    const contact = await contactFlags(cluster);
    const [unpinned, wrong, none] = await Promise.all([
      home.run(['login', ...contact.slice(0, 2)]),
      home.run(['login', ...contact.slice(0, 3), `sha256:${'0'.repeat(64)}`]),
      home.run(['login']),
    ]);
    expect(unpinned).toMatchObject({ status: 1, stderr: expect.stringContaining('add --ca-pin') });
    expect(wrong).toMatchObject({ status: 1, stderr: expect.stringContaining('does not match') });
    expect(none).toMatchObject({ status: 2, stderr: expect.stringContaining('--proxy') });
  });

  test('survives a restart of the server while the person is in the browser, as does the cookie', async () => {
    const { running, code, path } = await startLogin(cluster);
    const home = await cluster.signIn('kim');
    await cluster.stop();
    expect(await home.run(['status'])).toMatchObject({ status: 0, stdout: expect.stringMatching(/kim.*unknown/s) });
    await cluster.start();
    await kim.browser.post(`${path}/confirm`, { code });
    expect(await outputOf(running.done)).toContain('kim');
  });
});

test('a stranger who keeps asking is told to wait, and someone who is signed in is counted apart', async () => {
  const { browser } = await newPerson('lee');
  const stranger = await visitorOf(cluster);
  const ask = (who) => who.post('/v1/invitation', { token: 'guess' }).catch((error) => error.status);
  const statuses = await Promise.all(
    Array.from({ length: 10 }, async () => {
      let status;
      for (let turn = 0; turn < 7; turn++) status = await ask(stranger);
      return status;
    }),
  );
  expect(statuses).toContain(429);
  expect(await ask(browser)).toBe(404);
});
