import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { MSG } from '../../proxy/ssh/messages.js';
import { encode, message } from '../../proxy/ssh/wire.js';
import type { User } from '../support/cluster.js';
import { freePort, outputOf, run, until } from '../support/processes.js';
import { exchange, isRunning, type SshWorld, startShouter, startSshWorld } from '../support/ssh-world.js';

let world: SshWorld;
let alice: User;
let source: string;
const content = randomBytes(5_000_000);
beforeAll(async () => {
  world = await startSshWorld();
  alice = await world.person('alice');
  source = world.file();
  writeFileSync(source, content);
});
afterAll(() => world.stop());

const arrived = (path: string) => readFileSync(path).equals(content);

describe('copying', () => {
  test('scp over SFTP copies both ways, and the log has the paths and the sizes', async () => {
    const [there, back] = [world.file('é a'), world.file()];
    await outputOf(run('scp', ['-F', alice.sshConfig, source, `${world.web}:${there}`]));
    await outputOf(run('scp', ['-F', alice.sshConfig, `${world.login}@web-1.test:${there}`, back]));
    expect(arrived(back)).toBe(true);
    await world.event({ event: 'sftp', action: 'close', path: there, bytes_written: content.length, user: 'alice' });
    await world.event({ event: 'sftp', action: 'close', path: there, bytes_read: content.length });
  });

  test('scp -O copies both ways, and is audited as a copy', async () => {
    const [there, back] = [world.file(), world.file()];
    await outputOf(run('scp', ['-O', '-F', alice.sshConfig, source, `${world.web}:${there}`]));
    await outputOf(run('scp', ['-O', '-F', alice.sshConfig, '-J', 'test', `${world.login}@web-1:${there}`, back]));
    expect(arrived(back)).toBe(true);
    await world.event({ code: 'T3005I', path: there });
    await world.event({ code: 'T3004I', path: there });
  });

  test('each change that sftp makes is audited, and so is one that fails', async () => {
    const dir = world.file();
    const steps = [
      `mkdir ${dir}`,
      `cd ${dir}`,
      `put ${source} a`,
      'chmod 600 a',
      'rename a b',
      'ln -s b c',
      'cp b d',
      'rm c',
      `-rmdir ${dir}`,
    ];
    await outputOf(run('sftp', ['-F', alice.sshConfig, '-b', '-', world.web], { input: steps.join('\n') }));
    expect(arrived(`${dir}/d`)).toBe(true);
    const { sid } = await world.event({ action: 'rmdir', path: dir, code: 'TS013E' });
    const actions = (await world.cluster.events({ event: 'sftp', sid })).map(({ action }) => action);
    expect(actions.join(' ')).toBe('mkdir open close setstat rename symlink open open copy close close remove rmdir');
  });

  test('rsync copies both ways', async () => {
    const [there, back] = [world.file(), world.file()];
    const rsync = (from: string, to: string) => outputOf(run('rsync', ['-e', `ssh -F ${alice.sshConfig}`, from, to]));
    await rsync(source, `${world.web}:${there}`);
    await rsync(`${world.web}:${there}`, back);
    expect(arrived(back)).toBe(true);
  });

  test('git pushes and clones', async () => {
    const [work, bare, clone] = [world.file(), world.file(), world.file()];
    const env = { GIT_SSH_COMMAND: `ssh -F ${alice.sshConfig}`, GIT_CONFIG_GLOBAL: '/dev/null' };
    const git = (...args: string[]) => outputOf(run('git', args, { cwd: work, env }));
    mkdirSync(work);
    writeFileSync(`${work}/data`, content);
    await git('init', '--bare', '-b', 'main', bare);
    await git('init', '-b', 'main');
    await git('add', '.');
    await git('-c', 'user.name=A', '-c', 'user.email=a@example.com', 'commit', '-m', 'Add data');
    await git('push', `${world.web}:${bare}`, 'main');
    await git('clone', `${world.login}@web-1.test:${bare}`, clone);
    expect(arrived(`${clone}/data`)).toBe(true);
  });
});

describe('commands', () => {
  test('input can end while output goes on, and late standard error comes before the status', async () => {
    const command = 'wc -c; sleep 0.2; echo more; exec >&-; sleep 0.2; echo late >&2; exit 9';
    expect(await alice.ssh([world.web, command], { input: content })).toEqual({
      status: 9,
      stdout: '5000000\nmore\n',
      stderr: 'late\n',
    });
    await world.event({ event: 'exec', code: 'T3002E', command, exitCode: '9' });
  });

  test('the status comes even when both sides have closed long before the program ends', async () => {
    expect((await alice.ssh([world.web, 'exec <&- >&- 2>&-; sleep 0.5; exit 5'])).status).toBe(5);
  });

  test('a program that has closed its output still gets all its input', async () => {
    const path = world.file();
    await outputOf(alice.ssh([world.web, `exec >${path} 2>&-; sleep 0.3; cat`], { input: content }));
    expect(arrived(path)).toBe(true);
  });

  test('a reader that leaves ends the program that writes', async () => {
    expect(
      await outputOf(run('sh', ['-c', `ssh -F ${alice.sshConfig} ${world.web} yes | head -1`], { timeoutMs: 30_000 })),
    ).toBe('y\n');
  });

  test('a command line of 100,000 characters runs', async () => {
    expect(await outputOf(alice.ssh([world.web, `printf ${'x'.repeat(100_000)} | wc -c`]))).toBe('100000\n');
  });

  test('a client that closes a session with input unread ends the program that writes to it', async () => {
    const client = await world.client(alice);
    const session = await client.session();
    await session.ask('exec', 'echo $$; exec yes');
    session.channel.write(content);
    await until('a flood', () => session.seen.stdout.length > 20_000_000);
    session.channel.abort();
    const pid = Number.parseInt(session.seen.stdout, 10);
    await expect.poll(() => isRunning(pid)).toBe(false);
    client.close();
  });

  test('variables reach the node, except ours', async () => {
    const set = 'SetEnv=LC_A="a é" CHAPERONE_REASON="ticket 7"';
    expect(await outputOf(alice.ssh(['-o', set, world.web, 'echo "$LC_A/$CHAPERONE_REASON"']))).toBe('a é/\n');
    await world.event({ event: 'session.start', reason: 'ticket 7' });
  });

  test('a signal reaches the node, and death by a signal is reported last', async () => {
    const client = await world.client(alice);
    const session = await client.session();
    await session.ask('exec', 'echo ready; read line; kill -TERM $$');
    await until('the program', () => session.seen.stdout);
    if (!(await session.ask('signal', 'TERM'))) {
      // Before 9.8, sshd hears the request and will not signal a session of root.
      expect(world.sshd.log()).toContain('signalling requires privilege separation');
      session.channel.end();
    }
    expect(await session.done).toMatchObject({ order: ['data', 'eof', 'exit-signal'], exit: { signal: 'TERM' } });
    client.close();
  });

  test('requests, data and EOF that are sent at once are served in order', async () => {
    const client = await world.client(alice);
    const session = await client.session();
    const answers = [
      session.ask('env', 'LC_A', 'b'),
      session.ask('unknown'),
      session.ask('exec', 'cat'),
      session.ask('keepalive@openssh.com'),
      session.ask('exec', 'again'),
    ];
    session.channel.write(Buffer.from('early'));
    session.channel.end();
    expect(await Promise.all(answers)).toEqual([true, false, true, false, false]);
    expect(await session.done).toMatchObject({ stdout: 'early', exit: { status: 0 } });
    client.close();
  });

  test('a client that overruns its window, or puts a NUL in a command, is disconnected', async () => {
    const [flooder, sly] = [await world.client(alice), await world.client(alice)];
    await flooder.session();
    for (let count = 0; count < 10; count++) flooder.transport.send(message(MSG.data, 1, Buffer.alloc(32_768)));
    expect((await flooder.closed).message).toContain('beyond the channel window');
    const path = world.file();
    (await sly.session()).channel.request('exec', encode(`touch ${path}\0`));
    expect((await sly.closed).message).toContain('NUL');
    expect(existsSync(path)).toBe(false);
  });
});

describe('a client that would grow the proxy’s memory', () => {
  const repeat = (count: number, act: (index: number) => void) => Array.from({ length: count }, (_, n) => act(n));
  const padding = { raw: Buffer.alloc(20_000) };
  const cancel = ['cancel-tcpip-forward', false, '127.0.0.1', 1] as const;

  test.each([
    ['forwards that want no reply', 5000, message(MSG.globalRequest, ...cancel), 'too many requests'],
    ['a padded forward', 1, message(MSG.globalRequest, ...cancel, padding), 'too long'],
    ['a padded request for a channel', 1, message(MSG.open, 'session', 9, 0, 32_768, padding), 'too long'],
    ['bytes behind its data', 1, message(MSG.data, 1, 'x', padding), 'unexpected bytes'],
  ])('with %s is disconnected', async (_what, count, payload, why) => {
    const client = await world.client(alice);
    await client.session();
    repeat(count, () => client.transport.send(payload));
    expect((await client.closed).message).toContain(why);
  });

  test('with sessions that it closes before they start is disconnected', async () => {
    const client = await world.client(await world.person('fickle'));
    repeat(300, (index) => {
      client.transport.send(message(MSG.open, 'session', index, 32_768, 32_768));
      client.transport.send(message(MSG.request, index + 1, 'pty-req', false, 'xterm', 80, 24, 0, 0, ''));
      client.transport.send(message(MSG.request, index + 1, 'shell', false));
      client.transport.send(message(MSG.close, index + 1));
    });
    await world.event({ user: 'fickle', reason_code: 'sessions_abandoned' });
  });

  test('with resizes has only a few of them acted on, and the last', async () => {
    const client = await world.client(alice);
    const session = await client.session();
    await session.pty();
    await session.ask('exec', 'echo $$; until [ "$(stty size)" = "30 99" ]; do sleep 0.05; done');
    await until('the program', () => session.seen.stdout);
    repeat(5000, (index) => session.channel.request('window-change', encode(100 + (index % 2), 30, 0, 0)));
    session.channel.request('window-change', encode(99, 30, 0, 0));
    await session.done;
    client.close();
    const { sid } = (await world.cluster.events({ event: 'session.start', user: 'alice' })).at(-1)!;
    const cast = await until('the recording', () => outputOf(world.cluster.admin(['recordings', 'export', `${sid}`])));
    expect(cast).toContain('"99x30"');
    expect(cast.match(/"r"/g)!.length).toBeLessThan(500);
  });
});

describe('terminals', () => {
  test('the modes, the first size and each resize reach the node', async () => {
    const client = await world.client(alice);
    const session = await client.session();
    const eraseIsCtrlH = Buffer.of(3, 0, 0, 0, 8, 0);
    await session.ask('pty-req', 'vt220', 91, 33, 0, 0, eraseIsCtrlH);
    await session.ask('exec', 'echo $TERM; stty -a');
    expect((await session.done).stdout).toMatch(/vt220[\s\S]*rows 33; columns 91[\s\S]* erase = \^H/);
    client.close();

    const terminal = alice.sshTerminal(['-t', world.web, 'while stty size; do sleep 0.1; done'], {
      cols: 100,
      rows: 30,
    });
    await terminal.waitFor('30 100');
    terminal.resize(132, 43);
    await terminal.waitFor('43 132');
    terminal.type('\x03');
    expect(await terminal.exited).toBe(255);
  });

  test('a character split between packets is whole in the recording, and keys that are not echoed are not in it', async () => {
    const command = String.raw`stty -echo; echo ready; read secret; printf '\342\202'; sleep 0.2; printf '\254\n'`;
    const terminal = alice.sshTerminal(['-t', world.web, command]);
    await terminal.waitFor('ready');
    terminal.type('hunter2\r');
    await terminal.exited;
    const { sid } = await world.event({ event: 'exec', command });
    const cast = await until('the recording', () =>
      outputOf(world.cluster.admin(['recordings', 'export', sid])).then((text) => text.includes('€') && text),
    );
    expect(cast).not.toMatch(/hunter2|\ufffd/);
  });

  test('when the client is killed, the shell on the node is hung up', async () => {
    const terminal = alice.sshTerminal([world.web]);
    terminal.type('echo "pid=$$."\r');
    const [, pid] = await terminal.waitFor(/pid=(\d+)\./);
    await terminal.close();
    await expect.poll(() => isRunning(Number(pid))).toBe(false);
  });
});

test('a ControlMaster runs more sessions at once than the node allows on one connection, each with its own id', async () => {
  const master = await world.master(alice);
  const go = world.file();
  const sessions = Array.from({ length: 25 }, (_, n) =>
    world.startSsh(alice, [...master.args, world.web, `echo ${n}; until [ -e ${go} ]; do sleep 0.2; done; exit ${n}`]),
  );
  await until('all to start', () => sessions.every((session) => session.stdout()));
  writeFileSync(go, '');
  for (const [n, { done }] of sessions.entries())
    expect(await done).toEqual({ status: n, stdout: `${n}\n`, stderr: '' });
  const ran = () =>
    world.cluster.events({ event: 'exec' }).then((all) => all.filter(({ command }) => command.includes(go)));
  await expect.poll(async () => new Set((await ran()).map(({ sid }) => sid)).size).toBe(25);
  expect(new Set((await ran()).map((event) => event['addr.remote'])).size).toBe(1);
  await master.stop();
});

describe('forwarding', () => {
  test('-L, -D and -R carry a half-closed exchange, and nothing of ours is printed', async () => {
    const shouter = await startShouter();
    const [local, socks] = [await freePort(), await freePort()];
    const forwards = ['-L', `${local}:${shouter.addr}`, '-D', `${socks}`, '-R', `0:${shouter.addr}`];
    const ssh = world.startSsh(alice, ['-NT', ...forwards, world.web]);
    const remote = Number(await until('the remote port', () => /Allocated port (\d+)/.exec(ssh.stderr())?.[1]));
    const text = 'abc'.repeat(1_000_000);
    expect((await exchange(local, text)) === text.toUpperCase()).toBe(true);
    expect((await exchange(remote, text)) === text.toUpperCase()).toBe(true);
    const socks4 = Buffer.of(4, 1, shouter.port >> 8, shouter.port & 255, 127, 0, 0, 1, 0);
    expect(await exchange(socks, Buffer.concat([socks4, Buffer.from('socks')]))).toContain('SOCKS');
    expect((await ssh.stop()).stdout).toBe('');
    await world.event({ event: 'port', code: 'T3003I', direction: 'local', addr: shouter.addr });
    await world.event({ event: 'port', direction: 'remote', action: 'connect', addr: `localhost:${remote}` });
  });

  test('-W goes through the node', async () => {
    const shouter = await startShouter();
    expect(await alice.ssh(['-W', shouter.addr, world.web], { input: 'hi' })).toEqual({
      status: 0,
      stdout: 'HI',
      stderr: '',
    });
  });

  test('Unix sockets are forwarded in both directions', async () => {
    const shouter = await startShouter();
    const [port, path] = [await freePort(), world.file('relay.sock')];
    const ssh = world.startSsh(alice, ['-N', '-R', `${path}:${shouter.addr}`, '-L', `${port}:${path}`, world.web]);
    await until('the socket', () => existsSync(path));
    expect(await exchange(port, 'round')).toBe('ROUND');
    await ssh.stop();
  });
});
