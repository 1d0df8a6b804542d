import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { TERMINAL_PATH, type TerminalServerMessage } from '../../src/api/schemas/terminal.js';
import type { User } from '../support/cluster.js';
import { enrol } from '../support/person.js';
import { run, until } from '../support/processes.js';
import { isRunning, type SshWorld, startShouter, startSshWorld } from '../support/ssh-world.js';

let world: SshWorld;
let watched: User;
let moderator: User;
const needsModerator = {
  require_session_join: [
    { name: 'one', kinds: ['ssh'], modes: ['moderator'], filter: 'contains(user.roles, "mod")', on_leave: 'pause' },
  ],
};
beforeAll(async () => {
  world = await startSshWorld();
  watched = await world.person('watched', { forward_agent: true, client_idle_timeout: '1h' }, needsModerator);
  moderator = await world.person(
    'mod',
    {},
    { join_sessions: [{ name: 'all', roles: ['*'], kinds: ['ssh'], modes: ['moderator'] }] },
  );
});
afterAll(() => world.stop());

const idIn = (text: () => string) =>
  until('the join command', () => /chaperone join.* ([0-9a-f-]{36})/.exec(text())?.[1]);
const moderate = (id: string) => moderator.terminal(['join', id, '--mode', 'moderator']);

test('what cannot be watched is refused with the reason, and the node is never dialled', async () => {
  const [before, shouter] = [world.sshd.connections(), await startShouter()];
  const attempts = [
    watched.ssh([world.web, 'true']),
    watched.ssh(['-T', world.web]),
    watched.ssh(['-tt', '-s', world.web, 'sftp']),
    watched.ssh(['-W', shouter.addr, world.web]),
    watched.ssh(['-R', `0:${shouter.addr}`, world.web, 'true']),
    run('sftp', ['-F', watched.sshConfig, world.web]),
    run('scp', ['-O', '-F', watched.sshConfig, watched.sshConfig, `${world.web}:${world.file()}`]),
  ];
  for (const { status, stdout, stderr } of await Promise.all(attempts)) {
    expect(status).not.toBe(0);
    expect(stdout + stderr).toContain('Your sessions are moderated');
  }
  expect([world.sshd.connections(), shouter.connections()]).toEqual([before, 0]);
});

test('Ctrl-C gives up waiting, also by -J', async () => {
  const before = world.sshd.connections();
  const terminal = watched.sshTerminal(['-J', 'test', `${world.login}@web-1`]);
  await idIn(terminal.output);
  terminal.type('\x03');
  expect(await terminal.exited).toBe(255);
  await expect.poll(terminal.screen).toContain('You gave up waiting.');
  expect(world.sshd.connections()).toBe(before);
});

test('while it waits or is paused, requests are answered, input and signals are dropped, and output is held', async () => {
  const [before, go, wrote] = [world.sshd.connections(), world.file(), world.file()];
  const client = await world.client(watched);
  const session = await client.session();
  const type = (text: string) => session.channel.write(Buffer.from(text));
  const shown = () => session.seen.stdout;
  async function actWhileHeld() {
    type('held\n'.repeat(20_000));
    expect([await session.ask('signal', 'KILL'), await session.ask('keepalive@openssh.com')]).toEqual([false, false]);
    expect(await client.link.request('keepalive@openssh.com', Buffer.alloc(0))).toBeUndefined();
  }

  await session.pty();
  expect(await session.ask('auth-agent-req@openssh.com')).toBe(false);
  const script = `read a; echo "1:$a:$SSH_AUTH_SOCK."; until [ -e ${go} ]; do sleep 0.1; done; echo meanwhile; touch ${wrote}; read b; echo "2:$b:$(stty size)."`;
  expect(await session.ask('exec', `stty -echo; echo started-$((1+1)); ${script}`)).toBe(true);
  const id = await idIn(shown);
  await actWhileHeld();
  expect(world.sshd.connections()).toBe(before);

  const first = moderate(id);
  await expect.poll(shown).toContain('started-2');
  type('one\n');
  await expect.poll(shown).toContain('1:one:.');
  await first.close();
  await expect.poll(shown).toMatch(/paused/i);
  await actWhileHeld();
  await session.ask('window-change', 111, 22, 0, 0);
  await run('touch', [go]);
  await until('the program to write', () => existsSync(wrote));
  await session.ask('keepalive@openssh.com');
  expect(shown()).not.toContain('meanwhile');

  const second = moderate(id);
  await expect.poll(shown).toContain('meanwhile');
  type('two\n');
  expect(await session.done).toMatchObject({ stdout: expect.stringContaining('2:two:22 111.'), exit: { status: 0 } });
  await second.close();
  client.close();
});

test('an owner who stops reading, and so stops what moderators see, cannot go on typing', async () => {
  const [client, flooded, typed] = [await world.client(watched), world.file(), world.file()];
  const session = await client.session();
  await session.pty();
  await session.ask(
    'exec',
    `echo up-$((1+1)); read go; (seq 60000; touch ${flooded}) & read line; touch ${typed}; wait`,
  );
  const watcher = moderate(await idIn(() => session.seen.stdout));
  await expect.poll(() => session.seen.stdout).toContain('up-2');
  session.channel.pause();
  session.channel.write(Buffer.from('go\n'));
  await until('more output than the owner has room for', () => existsSync(flooded));
  // The node answers this after the output, so the proxy has had all of that by then.
  await session.ask('break', 0);
  session.channel.write(Buffer.from('unseen\n'));
  await session.ask('break', 0);
  await sleep(300);
  expect(existsSync(typed)).toBe(false);
  session.channel.resume();
  await session.done;
  expect(existsSync(typed)).toBe(true);
  await watcher.close();
  client.close();
});

test('each session of a ControlMaster passes the gate by itself', async () => {
  const master = await world.master(watched);
  const [one, two] = [world.file(), world.file()];
  const first = watched.sshTerminal([...master.args, '-t', world.web, `touch ${one}; cat`]);
  const watcher = moderate(await idIn(first.output));
  await until('the first to run', () => existsSync(one));
  const before = world.sshd.sessions();
  const second = watched.sshTerminal([...master.args, '-t', world.web, `touch ${two}`]);
  await idIn(second.output);
  second.type('\x03');
  await second.exited;
  expect([world.sshd.sessions(), existsSync(two), first.ended()]).toEqual([before, false, false]);
  await Promise.all([first.close(), watcher.close(), master.stop()]);
});

test('a forward ends when its user comes to need moderators', async () => {
  const [user, shouter] = [await world.person('demoted'), await startShouter()];
  const forward = world.startSsh(user, ['-W', shouter.addr, world.web]);
  await expect.poll(shouter.connections).toBe(1);
  await world.cluster.create(world.role('demoted', {}, needsModerator));
  expect((await forward.done).stderr).toMatch(/moderat/);
});

describe('the browser terminal', () => {
  async function open(user: User, query: Record<string, string | number> = {}) {
    const socket = await user.api().socket(TERMINAL_PATH, { login: world.login, node: 'web-1', ...query });
    const messages: TerminalServerMessage[] = [];
    let screen = '';
    socket.on('message', (data, binary) => {
      if (binary) screen += data;
      else messages.push(JSON.parse(`${data}`));
    });
    socket.resume();
    const closed = once(socket, 'close');
    return { socket, messages, closed, screen: () => screen, type: (text: string) => socket.send(Buffer.from(text)) };
  }

  test('runs a shell at its size, follows a resize, keeps up with a flood and reports the exit status', async () => {
    const terminal = await open(moderator, { cols: 90, rows: 20 });
    await expect.poll(terminal.screen).not.toBe('');
    terminal.type('stty size\r');
    await expect.poll(terminal.screen).toContain('20 90');
    terminal.socket.send(JSON.stringify({ type: 'resize', cols: 120, rows: 40 }));
    terminal.type('stty size; seq 500000; exit 6\r');
    await terminal.closed;
    expect(/40 120[\s\S]*499999\r\n500000/.test(terminal.screen())).toBe(true);
    expect(terminal.messages).toEqual([
      { type: 'session', id: expect.any(String) },
      { type: 'exit', status: 6 },
    ]);
  });

  test('holds its output when the page asks, and goes on even behind a paste that is stuck', async () => {
    const [terminal, started] = [await open(moderator), world.file()];
    const flow = (hold: boolean) => terminal.socket.send(JSON.stringify({ type: 'flow', hold }));
    await expect.poll(terminal.screen).not.toBe('');
    terminal.type(`stty raw -echo; touch ${started}; head -c 6000000; exit 0\r`);
    await until('the program', () => existsSync(started));
    flow(true);
    for (let count = 0; count < 100; count++) terminal.type('x'.repeat(60_000));
    terminal.socket.ping();
    await once(terminal.socket, 'pong');
    expect(terminal.screen().length).toBeLessThan(100_000);
    flow(false);
    await terminal.closed;
    expect(terminal.screen().length).toBeGreaterThan(6_000_000);
  });

  test('waits at the same gate, and hangs up when the page closes', async () => {
    const [before, early] = [world.sshd.connections(), world.file()];
    const terminal = await open(watched);
    const id = await idIn(terminal.screen);
    terminal.type(`touch ${early}\r`);
    expect(world.sshd.connections()).toBe(before);
    const watcher = moderate(id);
    const pid = await until('a shell', () => {
      terminal.type('echo "pid=$$."\r');
      return /pid=(\d+)\./.exec(terminal.screen())?.[1];
    });
    expect(existsSync(early)).toBe(false);
    terminal.socket.terminate();
    await expect.poll(() => isRunning(Number(pid))).toBe(false);
    await watcher.close();
  });

  test('is refused a login that no role allows, and asks for a passkey where one is required', async () => {
    const before = world.sshd.connections();
    const refused = await open(moderator, { login: 'nobody-here' });
    await refused.closed;
    expect(refused.messages).toMatchObject([{ type: 'refused' }]);

    const careful = await world.person('careful', { require_session_mfa: true });
    const person = await enrol(world.cluster, 'careful');
    const terminal = await open(careful);
    const link = await until('the link', () => terminal.messages.find((each) => each.type === 'mfa')?.link);
    expect(world.sshd.connections()).toBe(before);
    await person.approveMfa(link);
    await expect.poll(world.sshd.connections).toBe(before + 1);
    terminal.socket.send('not JSON');
    expect((await terminal.closed)[0]).toBe(1003);
  });
});
