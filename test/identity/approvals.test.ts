import { expect, test } from 'vitest';
import { createBrowsers } from '../../src/api/sign-in/browser.js';
import { createMfaApprovals, MFA_LIFE_MS } from '../../src/identity/mfa.js';
import { createTerminalLogins } from '../../src/identity/terminal-logins.js';
import { fakeClock } from '../support/fake-clock.js';
import { silentLog, temporaryStore } from '../support/store.js';

const MINUTE = 60_000;

test('a connection whose passkey never comes is refused in time, and its link is then dead', async () => {
  const clock = fakeClock();
  const store = await temporaryStore(clock);
  const approvals = createMfaApprovals({
    store,
    clock,
    log: silentLog,
    origin: 'https://a.test',
    passkeys: { has: async () => true },
  });
  const asked = { identity: { user: 'ann' }, client: { ip: '127.0.0.1' }, description: 'SSH' };
  const { link, verified } = await approvals.request({ ...asked, signal: new AbortController().signal });
  // The store's own deadlines are on this clock too, so the wait for the answer must have begun.
  await new Promise(setImmediate);
  clock.advance(MFA_LIFE_MS);
  await expect(verified).rejects.toMatchObject({ code: 'mfa_timeout' });
  await expect(approvals.answer(link.split('/').at(-1)!, 'approved')).rejects.toMatchObject({
    code: 'mfa_not_pending',
  });
});

test("a terminal's login outlasts one wait for it, but not ten minutes", async () => {
  const clock = fakeClock();
  const logins = createTerminalLogins(await temporaryStore(clock), clock);
  const { id, secret, code } = await logins.start({ ssh: 'a', tls: 'b' }, '127.0.0.1');
  expect(await logins.collect(id, secret, AbortSignal.abort())).toBeUndefined();
  expect((await logins.pending(id)).code).toBe(code);
  clock.advance(10 * MINUTE + 1);
  await expect(logins.answer(id, code, { user: 'ann', account: 'u', signedIn: 0 })).rejects.toMatchObject({
    code: 'login_expired',
  });
});

test('a sign-in is recent for five minutes', () => {
  const clock = fakeClock();
  const browsers = createBrowsers({ clock, origin: 'https://a.test' });
  const identity = { issued: clock.now() };
  clock.advance(5 * MINUTE - 1);
  expect(browsers.isRecent(identity)).toBe(true);
  clock.advance(1);
  expect(() => browsers.requireRecent(identity)).toThrow(/last five minutes/);
});
