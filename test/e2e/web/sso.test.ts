import { generateKeyPairSync } from 'node:crypto';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { type Chromium, startChromium, type Tab } from '../../support/browser.js';
import { type Cluster, startCluster } from '../../support/cluster.js';
import { type IdentityProvider, startIdentityProvider } from '../../support/oidc-provider.js';
import { startLogin, visitorOf } from '../../support/person.js';
import { roleDocument, userDocument } from '../../support/policy.js';
import { outputOf } from '../../support/processes.js';
import { startTestSshd } from '../../support/sshd.js';

let cluster: Cluster;
let chromium: Chromium;
let provider: IdentityProvider;
let sshd: Awaited<ReturnType<typeof startTestSshd>>;
let shared: Tab;

const role = (name: string, allow: object = {}) => roleDocument(name, { allow });

function connector(name: string, changes: object = {}) {
  const claims_to_roles = [
    { claim: 'groups', value: '^team-(.*)$', roles: ['$1-staff'] },
    { claim: 'groups', value: 'contractors', roles: ['no-such-role', 'db-staff'] },
  ];
  return {
    kind: 'oidc',
    version: 'v3',
    metadata: { name },
    spec: { ...provider.spec, scope: ['groups'], claims_to_roles, ...changes },
  };
}

beforeAll(async () => {
  cluster = await startCluster();
  sshd = await startTestSshd({ authority: await cluster.exported('ssh-target') });
  provider = await startIdentityProvider([
    `${cluster.origin}/sso/callback`,
    `${cluster.origin}/v1/webapi/oidc/callback`,
    `${cluster.origin}/sso/callback/own`,
  ]);
  const request = { claims_to_roles: [{ claim: 'groups', value: 'oncall-*', roles: ['$1-admin'] }] };
  await cluster.create(
    role('db-staff', {
      logins: ['{{regexp.replace(external.groups, "^unix-(.*)$", "$1")}}'],
      node_labels: { '*': '*' },
      request,
    }),
    role('db-admin'),
    role('web-admin'),
    sshd.node('web-1', {}),
    connector('corp', { display: 'Corp' }),
    userDocument('root@example.com', ['editor']),
  );
  chromium = await startChromium(cluster);
  shared = await chromium.open();
});
afterEach(() => expect(chromium.complaints.splice(0)).toEqual([]));
afterAll(async () => {
  await chromium?.stop();
  provider?.stop();
  await Promise.all([cluster?.stop(), sshd?.stop()]);
});

function account(sub: string, groups: string[], more: object = {}) {
  provider.accounts.set(sub, { email: `${sub}@example.com`, email_verified: true, groups, ...more });
}

async function signIn(sub: string, { at = '/', via = 'Corp', tab = shared } = {}) {
  await tab.page.context().clearCookies();
  await tab.page.goto(at);
  await tab.click(`Continue with ${via}`);
  await tab.page.getByLabel('Account').fill(sub);
  await tab.click('Log in');
  return tab;
}

/** Where the provider sent the browser back to, before the proxy has heard of it. */
async function heldCallback(sub: string, via = 'Corp') {
  await shared.page.route('**/v1/sso/finish', (route) => route.fulfill({ status: 503 }), { times: 1 });
  await signIn(sub, { via });
  await shared.sees('You are not signed in');
  return new URL(shared.page.url());
}

async function expectRefusal(message: string | RegExp, tab = shared) {
  await expect.poll(() => tab.page.getByRole('alert').innerText()).toMatch(message);
  expect(await tab.page.evaluate(async () => (await (await fetch('/v1/welcome')).json()).me)).toBeUndefined();
}

const userNames = async () => (await cluster.api.get('/v1/users')).map(({ name }) => name);
const lastRefusal = async () => (await cluster.api.get('/v1/audit/events', { event: 'T1001W', limit: 1 })).events[0];

test('a group claim decides both the login that ssh gets and what may be requested', async () => {
  account('ada', ['team-db', 'team-unknown', `unix-${sshd.login}`, 'oncall-db']);
  const { home, running, link, code } = await startLogin(cluster);
  const tab = await signIn('ada', { at: link });
  await tab.sees(code);
  await tab.click('Confirm the code');
  expect(await outputOf(running.done)).toMatch(/ada@example.com.*Roles: +db-staff\n/s);
  expect(await outputOf(home.ssh([`${sshd.login}@web-1@test`, 'echo in']))).toBe('in\n');
  await tab.page.goto('/requests/new');
  await tab.sees('db-admin');
  expect(await tab.page.getByRole('checkbox').count()).toBe(1);

  account('ada', ['team-db', 'oncall-web']);
  await signIn('ada', { at: '/requests/new' });
  await tab.sees('web-admin');
  expect(await tab.page.getByRole('checkbox').count()).toBe(1);
  const before = sshd.connections();
  expect((await home.ssh([`${sshd.login}@web-1@test`, 'echo in'])).status).not.toBe(0);
  expect(sshd.connections()).toBe(before);
  expect(JSON.stringify(await cluster.events()) + cluster.log()).not.toContain(provider.spec.client_secret);
});

test('an SSO user registers a passkey, which cannot take the place of the provider', async () => {
  account('bo', ['team-db']);
  const tab = await signIn('bo', { at: '/account' });
  await tab.click('Add a passkey');
  await tab.click('Create the passkey');
  await tab.sees('On one device');
  await tab.click('Sign out');
  await tab.click('Sign in with a passkey');
  await expectRefusal('signs in through single sign-on');
});

test.each([
  ['nonce', { nonce: 'another' }, /"nonce"/],
  ['audience', { aud: 'another-client' }, /"aud"/],
  ['issuer', { iss: 'http://127.0.0.1:1' }, /"iss"/],
  ['expiry', { exp: 1 }, /"exp"/],
])('an ID token with a wrong %s is refused, and makes no user', async (_what, claims, cause) => {
  account('cy', ['team-db']);
  provider.alterNextToken(claims);
  await signIn('cy');
  await expectRefusal('could not be verified');
  await expect.poll(async () => (await lastRefusal()).error).toMatch(cause);
  expect(await userNames()).not.toContain('cy@example.com');
});

test('an ID token that another key signed is refused', async () => {
  provider.alterNextToken({}, generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey);
  await signIn('cy');
  await expectRefusal('could not be verified');
  await expect.poll(async () => (await lastRefusal()).error).toMatch(/signature/);
});

test('a callback is refused with a wrong state, in another browser, and a second time', async () => {
  account('di', ['team-db']);
  const { page } = shared;
  const callback = await heldCallback('di');
  await page.goto(callback.href.replace(/state=[^&]+/, 'state=another'));
  await expectRefusal('was not started in this browser');
  const stranger = await visitorOf(cluster);
  await expect(stranger.post('/v1/sso/finish', { url: callback.href })).rejects.toMatchObject({
    code: 'sso_wrong_state',
  });
  expect(await userNames()).not.toContain('di@example.com');

  const good = await heldCallback('di');
  await page.goto(good.href);
  await shared.click('Sign out');
  await shared.sees('Sign in to test');
  await page.goto(good.href);
  await expectRefusal('was not started in this browser');
});

test("a matching name takes over neither a local account nor another subject's", async () => {
  account('root', ['team-db']);
  await signIn('root');
  await expectRefusal('belongs to another account');
  expect(await cluster.api.get('/v1/users')).toContainEqual({
    name: 'root@example.com',
    roles: ['editor'],
    passkeys: 0,
  });
  account('impostor', ['team-db'], { email: 'ada@example.com' });
  await signIn('impostor');
  await expectRefusal('belongs to another account');
});

test('a new name at the provider gives no second account, to moderate or approve the first with', async () => {
  for (const email of ['gwen@example.com', 'renamed@example.com']) {
    account('gwen', ['team-db'], { email });
    await signIn('gwen');
    await shared.sees('Every server that');
  }
  expect(await userNames()).not.toContain('renamed@example.com');
  await shared.sees('gwen@example.com');
});

test('someone whose claims map to no role is told why, and loses the roles that they had', async () => {
  account('ada', ['sales']);
  await signIn('ada');
  await expectRefusal(/none of your claims maps to a role.*"groups" claim holds: sales.*oidc\/corp/);
  expect(await cluster.api.get('/v1/users')).toContainEqual(
    expect.objectContaining({ name: 'ada@example.com', roles: [] }),
  );
});

test.each([
  ['an unverified address', () => account('ed', ['team-db'], { email_verified: false }), 'has not verified'],
  ['a mapped role that is missing', () => account('ed', ['contractors']), 'no-such-role, which does not exist'],
  ["the provider's own refusal", () => provider.accounts.delete('ed'), 'access_denied'],
])('%s is named as the cause', async (_what, arrange, message) => {
  arrange();
  await signIn('ed');
  await expectRefusal(message);
  expect(await userNames()).not.toContain('ed@example.com');
});

test("a connector with Teleport's redirect_url, prompt and max_age and another name claim works as it is", async () => {
  await cluster.create(
    connector('moved', {
      redirect_url: `${cluster.origin}/v1/webapi/oidc/callback`,
      username_claim: 'unix',
      prompt: 'none',
      max_age: '1h',
    }),
  );
  account('fi', ['team-db'], { unix: 'fiona' });
  await signIn('fi', { via: 'moved' });
  await shared.sees('fiona');
});

test('max_age refuses a sign-in that the provider took from an old session', async () => {
  provider.alterNextToken({ auth_time: 1 });
  await signIn('cy', { via: 'moved' });
  await expectRefusal('could not be verified');
  await expect.poll(async () => (await lastRefusal()).error).toMatch(/too much time/);
});

test('email_verified speaks only for the address that came with it', async () => {
  account('hal', ['team-db']);
  provider.alterNextToken({ email: 'unchecked@example.com' });
  await signIn('hal');
  await shared.sees('hal@example.com');
  expect(await userNames()).not.toContain('unchecked@example.com');
});

test('the secret is sent in the way that the connector names', async () => {
  await cluster.create(connector('basic', { token_endpoint_auth_method: 'client_secret_basic' }));
  account('ivy', ['team-db']);
  await signIn('ivy', { via: 'basic' });
  await shared.sees('ivy@example.com');
  expect(provider.secretsSentBy.slice(-2)).toEqual(['body', 'header']);
});

test('an error that names another issuer is not believed', async () => {
  const callback = await heldCallback('nobody');
  callback.searchParams.set('iss', 'http://127.0.0.1:1');
  await shared.page.goto(callback.href);
  await expectRefusal('could not be verified');
});

test("no code is spent on an answer that could be another provider's", async () => {
  await cluster.create(
    connector('other', { issuer_url: `${provider.issuer}/other` }),
    connector('own', { redirect_url: `${cluster.origin}/sso/callback/own` }),
  );
  account('jo', ['team-db']);
  const exchanges = provider.secretsSentBy.length;
  const unnamed = await heldCallback('jo');
  unnamed.searchParams.delete('iss');
  await shared.page.goto(unnamed.href);
  await expectRefusal(`its redirect_url must be ${cluster.origin}/sso/callback/corp`);
  await shared.page.goto(`/sso/callback${(await heldCallback('jo', 'own')).search}`);
  await expectRefusal('could not be verified');
  expect(provider.secretsSentBy).toHaveLength(exchanges);
  await signIn('jo', { via: 'own' });
  await shared.sees('jo@example.com');
});

test('acr_values that the ID token does not confirm are refused', async () => {
  await cluster.create(connector('strong', { acr_values: 'gold' }));
  await signIn('cy', { via: 'strong' });
  await expectRefusal('could not be verified');
  await expect.poll(async () => (await lastRefusal()).error).toMatch(/"acr"/);
});

test('the way back from the provider never leads to another site', async () => {
  const visitor = await visitorOf(cluster);
  for (const next of ['//example.net', '/\\example.net', 'https://example.net', '/\t/example.net']) {
    await expect(visitor.post('/v1/sso/start', { connector: 'corp', next })).rejects.toMatchObject({
      code: 'bad_request',
    });
  }
});

test.each(['/other', '/.well-known/openid-configuration'])('an issuer_url of ISSUER%s is refused', async (path) => {
  await cluster.create(connector('alias', { issuer_url: provider.issuer + path }));
  const visitor = await visitorOf(cluster);
  await expect(visitor.post('/v1/sso/start', { connector: 'alias' })).rejects.toMatchObject({
    code: 'sso_misconfigured',
  });
});
