import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { type Chromium, startChromium, type Tab } from '../../support/browser.js';
import { type Cluster, startCluster } from '../../support/cluster.js';
import { invitationFor } from '../../support/person.js';

let cluster: Cluster;
let chromium: Chromium;
let ann: Tab;
let invitation: string;

beforeAll(async () => {
  cluster = await startCluster();
  chromium = await startChromium(cluster);
  invitation = (await cluster.api.post('/v1/users', { name: 'ann', roles: ['access'] })).link;
  await cluster.api.post('/v1/users', { name: 'bob', roles: [] });
  ann = await chromium.open();
});
afterEach(() => expect(chromium.complaints.splice(0)).toEqual([]));
afterAll(async () => {
  await chromium?.stop();
  await cluster?.stop();
});

test('an invitation is accepted from the keyboard alone, and its link is then refused', async () => {
  await ann.page.goto(invitation);
  await ann.page.locator('button:focus', { hasText: 'Create a passkey' }).waitFor();
  await ann.page.keyboard.press('Shift+Tab');
  await ann.page.keyboard.type('Laptop\n');
  await ann.sees('You can reach no server yet');
  expect(ann.page.url()).not.toContain('#');

  await ann.page.goto(invitation);
  await ann.sees('This invitation was already used');
  expect(await ann.page.getByRole('button').count()).toBe(0);
});

test('signing out reaches every tab, and signing in comes back to the page that was asked for', async () => {
  await ann.page.goto('/account');
  const second = await ann.page.context().newPage();
  await second.goto('/databases');
  await second.getByRole('button', { name: 'Sign out' }).click();
  await ann.sees('Sign in to test');
  await second.close();
  await ann.click('Sign in with a passkey');
  await ann.sees('Laptop');
  expect(await ann.page.evaluate(() => document.cookie)).toBe('');
});

test('a second passkey is added on the word of the first, and then removes it', async () => {
  await ann.click('Add a passkey');
  await ann.click('Verify with an existing passkey');
  await ann.click('Create the passkey');
  await ann.sees('That device already holds a passkey');
  await ann.page.getByLabel('Name for the new passkey').fill('Spare');
  await ann.authenticator.unplug();
  await ann.plugIn('usb');
  await ann.click('Create the passkey');
  await ann.click('Remove Laptop');
  await ann.click('Verify and remove');
  await ann.page.getByText('Laptop').first().waitFor({ state: 'detached' });
  expect(await ann.page.getByRole('button', { name: 'Remove Spare' }).isDisabled()).toBe(true);
});

test('a page that the roles do not allow says so, and one that cannot load can be tried again', async () => {
  await ann.follow('Audit log');
  await ann.sees('Your roles do not let you');
  await ann.page.route('**/v1/databases', (route) => route.fulfill({ status: 502 }), { times: 1 });
  await ann.follow('Databases');
  await ann.sees('The proxy does not answer');
  await ann.click('Try again');
  await ann.sees('You can reach no database yet');
});

test('a proxy that cannot check the cookie for a moment does not sign the page out', async () => {
  const { page } = ann;
  const { me: _me, ...anonymous } = await page.evaluate(async () => (await fetch('/v1/welcome')).json());
  await page.route('**/v1/welcome', (route) => route.fulfill({ json: anonymous }), { times: 1 });
  await page.route('**/v1/me', (route) => route.fulfill({ status: 503 }), { times: 1 });
  await Promise.all([
    page.waitForResponse('**/v1/me'),
    page.evaluate(() => document.dispatchEvent(new Event('visibilitychange'))),
  ]);
  await ann.follow('Servers');
  await ann.sees('You can reach no server yet');
});

test('the theme follows the system until one is chosen, and no page overflows a narrow window', async () => {
  const { page } = ann;
  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  const light = await background();
  await page.emulateMedia({ colorScheme: 'dark' });
  expect(await background()).not.toBe(light);
  await page.goto('/account');
  await ann.click('Light');
  await page.setViewportSize({ width: 360, height: 640 });
  for (const path of ['/account', '/servers', '/sessions', '/requests', '/recordings', '/audit']) {
    await page.goto(path);
    await page.locator('.empty, .entries').first().waitFor();
    expect(await page.evaluate(() => document.documentElement.scrollWidth), path).toBe(360);
  }
  expect(await background()).toBe(light);
});

test('the page runs no script and no style but its own', async () => {
  const response = await ann.page.goto('/account');
  const policy = response!.headers()['content-security-policy'];
  expect(policy).toMatch(/default-src 'none'.*frame-ancestors 'none'/);
  expect(policy).not.toMatch(/'unsafe-(inline|eval)'|https?:/);
  await expect(ann.page.addScriptTag({ content: 'window.ran = true' })).rejects.toThrow(/Content Security Policy/);
  await expect.poll(() => chromium.complaints.splice(0)).not.toEqual([]);
});

test("a page of another origin can use the browser's cookie neither to post nor to open a socket", async () => {
  await ann.goElsewhere();
  const opened = await ann.page.evaluate(async (origin) => {
    await fetch(`${origin}/v1/sign-out`, { method: 'POST', mode: 'no-cors', credentials: 'include' }).catch(() => {});
    const socket = new WebSocket(`${origin.replace('https', 'wss')}/v1/terminal?login=a&node=b`);
    return new Promise((resolve) =>
      Object.assign(socket, { onopen: () => resolve(true), onerror: () => resolve(false) }),
    );
  }, cluster.origin);
  expect(opened).toBe(false);
  await ann.page.goto('/account');
  await ann.sees('Spare');
});

test('a tab without focus is named as the reason that a passkey cannot work', async () => {
  await ann.click('Add a passkey');
  // A headless browser always has the focus, so its refusal is played here, in Chromium's own words.
  await ann.page.evaluate(() => {
    const message = 'The operation is not allowed at this time because the page does not have focus.';
    navigator.credentials.get = () => Promise.reject(new DOMException(message, 'NotAllowedError'));
  });
  await ann.click('Verify with an existing passkey');
  await ann.sees('refuses passkeys in a tab without focus');
});

test('so is an IP address, together with the address that works', async () => {
  await ann.page.goto(`https://127.0.0.1:${cluster.port}/`);
  await ann.sees('Browsers do not allow passkeys on an IP address');
  await ann.sees(`Open ${cluster.origin} instead`);
});

test('so is a certificate that the browser does not trust', async () => {
  // Chromium makes exceptions for localhost and for a virtual authenticator.
  await cluster.restart({ public_addr: `proxy.test:${cluster.port}` });
  const careless = await startChromium(cluster, { trusted: false });
  try {
    const tab = await careless.open();
    await tab.devtools.send('WebAuthn.disable');
    await tab.page.goto(await invitationFor(cluster, 'bob')).catch(() => {});
    await tab.page.locator('#details-button').click();
    await tab.page.locator('#proceed-link').click();
    await tab.click('Create a passkey');
    await tab.sees("does not trust this site's certificate");
  } finally {
    await careless.stop();
  }
});
