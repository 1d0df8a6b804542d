import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { type Chromium, startChromium, type Tab } from '../../support/browser.js';
import { type Cluster, startCluster, type User } from '../../support/cluster.js';
import { startLogin } from '../../support/person.js';
import { outputOf, until } from '../../support/processes.js';
import { startTestSshd } from '../../support/sshd.js';

let cluster: Cluster;
let chromium: Chromium;
let sshd: Awaited<ReturnType<typeof startTestSshd>>;
let mod: Tab;
let eng: User;

const POLICY = (login: string) => `
kind: role
version: v7
metadata: { name: watched }
spec:
  allow:
    logins: [${login}]
    node_labels: { env: prod }
    require_session_join:
      - { name: a moderator, filter: 'contains(user.spec.roles, "watcher")', kinds: [ssh], modes: [moderator], on_leave: pause }
---
kind: role
version: v7
metadata: { name: checked }
spec:
  options: { require_session_mfa: true }
  allow:
    require_session_join:
      - { name: present, filter: 'contains(user.spec.roles, "watcher")', kinds: [ssh], modes: [moderator], on_leave: pause }
---
kind: role
version: v7
metadata: { name: watcher }
spec:
  allow:
    join_sessions: [{ name: any, roles: [watched], kinds: ['*'], modes: [moderator, observer, peer] }]
---
kind: user
version: v2
metadata: { name: eng }
spec: { roles: [watched] }
---
kind: user
version: v2
metadata: { name: pat }
spec: { roles: [watched, checked] }
---
kind: role
version: v7
metadata: { name: twice }
spec:
  allow:
    require_session_join:
      - { name: two, filter: 'contains(user.spec.roles, "watcher")', kinds: [ssh], modes: [moderator], count: 2, on_leave: pause }
---
kind: user
version: v2
metadata: { name: duo }
spec: { roles: [watched, twice] }
---
kind: user
version: v2
metadata: { name: max }
spec: { roles: [watcher] }
`;

beforeAll(async () => {
  cluster = await startCluster({ config: { presence: { interval: '2s', timeout: '9s' } } });
  sshd = await startTestSshd({ authority: await cluster.exported('ssh-target') });
  await cluster.create(POLICY(sshd.login), sshd.node('web-1', { env: 'prod' }));
  [chromium, eng] = await Promise.all([startChromium(cluster), cluster.signIn('eng')]);
  const added = await outputOf(cluster.admin(['users', 'add', 'mod', '--roles', 'watcher,auditor']));
  mod = await chromium.open();
  await mod.page.goto(/https:\S+/.exec(added)![0]);
  await mod.click('Create a passkey');
  await mod.sees('You can reach no server yet');
});
afterEach(() => expect(chromium.complaints.splice(0)).toEqual([]));
afterAll(async () => {
  await chromium?.stop();
  await Promise.all([cluster?.stop(), sshd?.stop()]);
});

async function connect(user: User, options: string[] = []) {
  const terminal = user.sshTerminal([...options, `${sshd.login}@web-1@test`]);
  const [link, id] = await terminal.waitFor(/https:\S+\/sessions\/([\w-]+)/);
  const state = async () => (await cluster.api.get(`/v1/sessions/${id}`)).state;
  return { terminal, link: link!, id: id!, state };
}

async function confirmPresence(tab: Tab) {
  await tab.sees('Confirm presence');
  // The confirmation shows only until the next check, which is too short to poll for on a busy machine.
  const confirmed = tab.page.locator('.presence').evaluate(
    (prompt) =>
      new Promise((resolve) => {
        const look = () => prompt.textContent.includes('Presence confirmed') && resolve(true);
        new MutationObserver(look).observe(prompt, { subtree: true, childList: true, characterData: true });
      }),
  );
  await Promise.all([confirmed, tab.click('Confirm presence')]);
}

test('invitation, login, a waiting session, a join, three checks, a missed one, pause, rejoin, resume, terminate', async () => {
  const pat = await chromium.enrol('pat');
  const login = await startLogin(cluster);
  await pat.page.goto(login.link);
  await pat.sees(login.code);
  await pat.click('Confirm the code');
  await outputOf(login.running.done);
  await pat.page.context().close();

  const { terminal, id, state } = await connect(login.home);
  await mod.follow('Live sessions');
  await mod.page
    .getByRole('table', { name: 'Waiting for you' })
    .getByRole('link', { name: /pat on web-1/ })
    .click();
  await mod.click('Join as moderator');
  await mod.sees('Unverified');
  expect([await state(), sshd.connections()]).toEqual(['pending', 0]);

  await confirmPresence(mod);
  await expect.poll(state).toBe('running');
  terminal.type('echo before-$((6*7))\r');
  await expect.poll(mod.screen).toContain('before-42');
  await confirmPresence(mod);
  await confirmPresence(mod);

  await mod.sees('You missed a check');
  await mod.sees('Not watching');
  expect(await state()).toBe('paused');
  const marker = join(sshd.home, 'typed-while-paused');
  terminal.type(`touch ${marker}\r`);

  await mod.click('Rejoin');
  await mod.sees('Required to resume');
  await confirmPresence(mod);
  await expect.poll(state).toBe('running');
  terminal.type('echo after-$((6*7))\r');
  await expect.poll(mod.screen).toMatch(/before-42.*after-42/s);
  expect(existsSync(marker)).toBe(false);

  await mod.click('Terminate');
  await mod.click('Terminate session');
  await terminal.exited;
  expect(terminal.output()).toMatch(/mod.*terminated|terminated.*mod/i);
  await mod.page.getByText('Ended', { exact: true }).waitFor();

  await until('the recording', () => cluster.api.get(`/v1/recordings/${id}`));
  await mod.follow('Recordings');
  await mod.follow('Play');
  await expect.poll(() => mod.page.locator('.player').innerText()).toContain('before-42');
  await mod.follow('Audit events');
  for (const event of ['session.start', 'session.pause', 'session.resume', 'session.end']) await mod.sees(event);
  await mod.page.getByLabel('Event', { exact: true }).fill('session.pause');
  await mod.page.keyboard.press('Enter');
  await expect.poll(() => mod.page.getByRole('row').count()).toBe(2);
});

test('chaperone join prints one link, to a page that takes one click for each check', async () => {
  const [pat, watcher] = await Promise.all([cluster.signIn('pat'), cluster.signIn('mod')]);
  const { terminal, id, state } = await connect(pat);
  const joined = watcher.terminal(['join', id], { cols: 140, rows: 40 });
  const [link] = await joined.waitFor(/https:\/\/[\w:]+\/presence\/[\w.~-]+/);
  await mod.page.goto(link!);
  await mod.sees('pat on web-1');
  await confirmPresence(mod);
  await expect.poll(state).toBe('running');
  await confirmPresence(mod);
  joined.type('t');
  await Promise.all([terminal.exited, joined.exited]);
  await mod.sees('No more checks');
});

test('an assertion that the browser made is refused when it is sent again, or in another session', async () => {
  const pat = await cluster.signIn('pat');
  const [one, other] = await Promise.all([connect(pat), connect(pat)]);
  const sent: string[] = [];
  mod.page.on('websocket', (socket) => socket.on('framesent', ({ payload }) => sent.push(String(payload))));
  await mod.page.goto(one.link);
  await mod.click('Join as moderator');
  await confirmPresence(mod);
  const assertion = sent.find((frame) => frame.includes('"assertion"'))!;

  for (const { id } of [one, other]) {
    const answer = await mod.page.evaluate(
      ([url, frame]) =>
        new Promise((resolve) => {
          const socket = new WebSocket(url!);
          socket.onopen = () => socket.send(frame!);
          socket.onmessage = ({ data }) => {
            if (!String(data).includes('"error"')) return;
            socket.close();
            resolve(JSON.parse(data).error.code);
          };
        }),
      [`${cluster.origin.replace('https', 'wss')}/v1/sessions/${id}/join?mode=moderator`, assertion],
    );
    expect(answer).toBe('challenge_spent');
  }
  expect(await other.state()).toBe('pending');
  await mod.page.keyboard.press('c');
  await Promise.all([one.terminal.close(), other.terminal.close()]);
});

test('a moderator sees true colour, the foot of a tall screen and vim, types nothing, and has the keys c and t', async () => {
  const { terminal, link, state } = await connect(eng, ['-o', 'SetEnv=CHAPERONE_REASON=<b>why</b>']);
  await mod.page.goto(link);
  await mod.sees('<b>why</b>');
  expect(await state()).toBe('pending');
  await mod.click('Join as moderator');
  await expect.poll(state).toBe('running');
  terminal.type(`printf '\\033[38;2;1;2;3m%s\\033[0m\\n' tinted-$((6*7))\r`);
  const tinted = mod.page.locator('.xterm-rows span', { hasText: 'tinted-42' });
  await expect.poll(() => tinted.evaluate((span) => getComputedStyle(span).color)).toBe('rgb(1, 2, 3)');
  terminal.resize(100, 120);
  terminal.type('seq 1001 1200\r');
  const lastLine = mod.page.locator('.xterm-rows > div', { hasText: /^1200/ });
  await expect.poll(async () => (await lastLine.boundingBox())!.y).toBeLessThan(800);
  terminal.resize(100, 30);
  terminal.type('vim -N -u NONE\r');
  await expect.poll(mod.screen).toContain('VIM');
  await mod.page.keyboard.type('ixyz');
  terminal.type('iown words');
  await expect.poll(mod.screen).toContain('own words');
  expect(terminal.screen()).not.toContain('xyz');

  await mod.page.keyboard.press('c');
  await expect.poll(state).toBe('paused');
  await mod.click('Rejoin');
  await expect.poll(mod.screen).toContain('own words');
  await mod.page.keyboard.press('t');
  await terminal.exited;
});

test('one person in two tabs is not two moderators, and a tab that freezes has left', async () => {
  const { terminal, link, state } = await connect(await cluster.signIn('duo'));
  const [frozen, before] = [await chromium.enrol('max'), sshd.connections()];
  const second = await mod.page.context().newPage();
  for (const page of [mod.page, second]) {
    await page.goto(link);
    await page.getByRole('button', { name: 'Join as moderator' }).click();
    await page.getByText('Counts').first().waitFor();
  }
  expect([await state(), sshd.connections()]).toEqual(['pending', before]);
  await second.close();

  await frozen.page.goto(link);
  await frozen.click('Join as moderator');
  await expect.poll(state).toBe('running');
  await frozen.devtools.send('Debugger.enable');
  await frozen.devtools.send('Debugger.pause');
  await expect.poll(state, { timeout: 30_000 }).toBe('paused');
  await mod.sees('Required to resume');
  await frozen.devtools.send('Debugger.disable');
  await frozen.sees('Not watching');
  await mod.page.keyboard.press('t');
  await terminal.exited;
  await frozen.page.context().close();
});

test('a peer types into the session, and leaves with Enter ~ .', async () => {
  const { terminal, link, state } = await connect(eng);
  const moderator = (await cluster.signIn('max')).terminal(['join', link.split('/').at(-1)!]);
  await expect.poll(state).toBe('running');
  await mod.page.goto(link);
  await mod.click('Join as peer');
  await expect.poll(mod.screen).toMatch(/[$#]/);
  await mod.page.keyboard.type('echo cat-$((6*7))\n~.');
  await terminal.waitFor('cat-42');
  await mod.sees('You left the session');
  await Promise.all([terminal.close(), moderator.close()]);
});

test('the terminal in the browser waits at the same gate, and ends with the sign-in', async () => {
  const owner = await chromium.enrol('eng');
  const before = sshd.connections();
  await owner.click('Connect to web-1');
  await owner.sees(`chaperone ssh ${sshd.login}@web-1`);
  await owner.follow('Open a terminal in the browser');
  await owner.page.getByLabel('Reason').fill('From the browser');
  await owner.click('Connect');
  await expect.poll(owner.screen).toContain('chaperone join');
  expect(sshd.connections()).toBe(before);

  await mod.page.goto('/sessions');
  await mod.sees('From the browser');
  await mod.follow(/eng on web-1/);
  await mod.click('Join as moderator');
  await mod.sees('Running');
  await owner.page.keyboard.type('echo web-$((6*7))\n');
  await expect.poll(mod.screen).toContain('web-42');
  await owner.page.keyboard.type('seq 300000\n');
  await expect.poll(owner.screen, { timeout: 40_000 }).toContain('299999');
  await owner.page.keyboard.type('exit 3\n');
  await owner.sees('exit status 3');

  await owner.click('Connect again');
  await owner.click('Connect');
  await expect.poll(owner.screen).toContain('chaperone join');
  await owner.page.evaluate(() => fetch('/v1/sign-out', { method: 'POST' }).then(() => {}));
  await expect.poll(() => cluster.api.get('/v1/sessions')).toEqual([]);
});
