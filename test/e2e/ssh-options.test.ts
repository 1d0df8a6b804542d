import { existsSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { parseCertificate } from '../../proxy/ssh/certificate.js';
import { blobOfLine } from '../../proxy/ssh/keys.js';
import type { User } from '../support/cluster.js';
import { freePort, outputOf, run, until } from '../support/processes.js';
import { credentialsIn } from '../support/ssh-client.js';
import { type SshWorld, startShouter, startSshWorld } from '../support/ssh-world.js';

let world: SshWorld;
/** Her role sets no option. */
let plain: User;
beforeAll(async () => {
  world = await startSshWorld({ sshd: ['X11Forwarding yes', 'AddressFamily inet', 'ExposeAuthInfo yes'] });
  plain = await world.person('plain');
});
afterAll(() => world.stop());

/** The result of something that must fail without the node seeing a connection. */
async function stoppedAtProxy(attempt: () => ReturnType<typeof run>) {
  const before = world.sshd.connections();
  const { status, stderr } = await attempt();
  expect(status).not.toBe(0);
  expect(world.sshd.connections()).toBe(before);
  return stderr;
}

const certificateOf = (user: User) => parseCertificate(credentialsIn(user.home).certificate);

test('forward_agent: the node reaches the agent only where a role allows it', async () => {
  const env = await world.agent(1);
  const list = (user: User) => user.ssh(['-A', world.web, 'echo "at:$SSH_AUTH_SOCK"; ssh-add -l'], { env });
  expect((await list(await world.person('agent', { forward_agent: true }))).stdout).toContain('agent-key-0');
  expect(await list(plain)).toMatchObject({ stdout: 'at:\n', stderr: expect.stringContaining('forward_agent') });
  await world.event({ event: 'agent-forward', user: 'plain', success: false });
});

test('permit_x11_forwarding: the node reaches the display only where a role allows it', async () => {
  const display = await startShouter();
  const env = { DISPLAY: `127.0.0.1:${display.port - 6000}`, XAUTHORITY: world.file() };
  const args = ['-Y', world.web, 'echo "at:$DISPLAY"; exec xdpyinfo'];
  expect(await plain.ssh(args, { env })).toMatchObject({
    stdout: 'at:\n',
    stderr: expect.stringContaining('permit_x11_forwarding'),
  });
  expect(display.connections()).toBe(0);
  const allowed = world.startSsh(await world.person('x11', { permit_x11_forwarding: true }), args, env);
  await expect.poll(() => display.connections()).toBe(1);
  await allowed.stop();
  await world.event({ code: 'T3008I', user: 'x11' });
});

test.each([
  ['legacy-off', { port_forwarding: false }, { local: false, remote: false }],
  ['local-off', { ssh_port_forwarding: { local: { enabled: false } } }, { local: false, remote: true }],
  ['remote-off', { ssh_port_forwarding: { remote: { enabled: false } } }, { local: true, remote: false }],
])('port forwarding, %s: each direction follows its own option', async (name, options, allowed) => {
  const [user, shouter, socket] = [await world.person(name, options), await startShouter(), world.file(name)];
  const local = () => user.ssh(['-W', shouter.addr, world.web], { input: 'hi' });
  const remote = (from: string | number, ...rest: string[]) =>
    user.ssh(['-o', 'ExitOnForwardFailure=yes', '-R', `${from}:${shouter.addr}`, world.web, ...rest]);
  if (allowed.local) expect(await outputOf(local())).toBe('HI');
  else expect(await stoppedAtProxy(local)).toContain('do not allow local port forwarding');
  expect(shouter.connections()).toBe(Number(allowed.local));
  for (const from of [await freePort(), socket]) {
    if (allowed.remote) await outputOf(remote(from, 'true'));
    else expect(await stoppedAtProxy(() => remote(from, '-N'))).toContain('remote port forwarding failed');
  }
  expect(existsSync(socket)).toBe(allowed.remote);
  await world.event({ event: 'port', code: 'T3003E', user: name });
});

test('ssh_file_copy: false stops SFTP and both kinds of scp, and leaves commands', async () => {
  const [user, source, copy] = [await world.person('no-copy', { ssh_file_copy: false }), world.file(), world.file()];
  writeFileSync(source, 'x');
  const attempts = [
    ['scp', source, `${world.web}:${copy}`],
    ['scp', '-O', source, `${world.web}:${copy}`],
    ['scp', '-O', `${world.web}:${source}`, copy],
    ['sftp', '-s', '/usr/lib/openssh/sftp-server', `${world.web}:${source}`, copy],
  ];
  for (const [program, ...args] of attempts) {
    expect(await stoppedAtProxy(() => run(program!, ['-F', user.sshConfig, ...args]))).toContain('ssh_file_copy');
    expect(existsSync(copy)).toBe(false);
  }
  await outputOf(user.ssh([world.web, 'true']));
  await world.event({ code: 'TS020E', user: 'no-copy' });
  await world.event({ code: 'T3010E', user: 'no-copy' });
  await outputOf(run('scp', ['-F', plain.sshConfig, source, `${world.web}:${copy}`]));
});

test('client_idle_timeout: traffic keeps a session, and keep-alives do not', async () => {
  const user = await world.person('idler', { client_idle_timeout: '3s' });
  const session = world.startSsh(user, [
    '-o',
    'ServerAliveInterval=1',
    world.web,
    'for i in $(seq 20); do echo $i; sleep 0.2; done; cat',
  ]);
  expect(await session.done).toMatchObject({
    status: 255,
    stdout: expect.stringContaining('20\n'),
    stderr: expect.stringContaining('client_idle_timeout'),
  });
  await world.event({ event: 'client.disconnect', code: 'T3006I', user: 'idler' });
});

test('disconnect_expired_cert: only with it does a session end with its certificate', async () => {
  await world.person('expiring', { disconnect_expired_cert: true });
  const briefSession = async (name: string) => world.liveSession(await world.cluster.signIn(name, ['--ttl', '6s']));
  const lasting = await briefSession('plain');
  const ending = await briefSession('expiring');
  expect(await ending.done).toMatchObject({ status: 255, stderr: expect.stringContaining('expired') });
  await expect.poll(ending.isAliveOnNode).toBe(false);
  lasting.child.stdin!.end('still here');
  expect(await lasting.done).toMatchObject({ status: 0, stdout: expect.stringContaining('still here') });
});

test('max_sessions: a further session on the connection is refused until one ends', async () => {
  const client = await world.client(await world.person('two-sessions', { max_sessions: 2 }));
  const [first, second] = [await client.session(), await client.session()];
  await Promise.all([first.ask('exec', 'cat'), second.ask('exec', 'cat')]);
  const before = world.sshd.sessions();
  await expect(client.session()).rejects.toThrow('max_sessions');
  expect(world.sshd.sessions()).toBe(before);
  first.channel.end();
  await first.done;
  expect(await (await client.session()).ask('exec', 'true')).toBe(true);
  client.close();
  await world.event({ event: 'session.rejected', code: 'T1006W', user: 'two-sessions' });
});

test('max_connections: a further connection is refused until one ends, and -J counts once', async () => {
  const user = await world.person('one-connection', { max_connections: 1 });
  const first = await world.liveSession(user);
  expect(await stoppedAtProxy(() => user.ssh([world.web, 'true']))).toMatch(/chaperone: .*connection/);
  await first.stop('SIGKILL');
  await until('its place to be freed', () => outputOf(user.ssh(['-J', 'test', `${world.login}@web-1`, 'echo in'])));
});

test('max_session_ttl: the certificate is cut to it, and is refused afterwards', async () => {
  const user = await world.person('brief', { max_session_ttl: '4s' }, {}, ['--ttl', '8h']);
  await outputOf(user.ssh([world.web, 'true']));
  const left = certificateOf(user).validBefore - Date.now();
  expect(left).toBeLessThanOrEqual(5000);
  await sleep(left);
  expect(await stoppedAtProxy(() => user.ssh([world.web, 'true']))).toContain('expired');
});

test('pin_source_ip: the certificate works from its address alone', async () => {
  const user = await world.person('pinned', { pin_source_ip: true }, {}, ['--source-ip', '127.0.0.1']);
  const from = (who: User, address: string) => who.ssh(['-4', '-b', address, world.web, 'true']);
  await outputOf(from(user, '127.0.0.1'));
  expect(await stoppedAtProxy(() => from(user, '127.0.0.2'))).toMatch(/chaperone: .*address/);
  await outputOf(from(plain, '127.0.0.2'));
});

test('cert_extensions: they are in the user’s certificate and in the node’s, and in nobody else’s', async () => {
  const extension = { type: 'ssh', mode: 'extension', name: 'login@example.com', value: 'octo' };
  const user = await world.person('extended', { cert_extensions: [extension] });
  const values = async (who: User) => {
    const shown = await outputOf(who.ssh([world.web, 'cut -d" " -f2- $SSH_USER_AUTH']));
    return [certificateOf(who), parseCertificate(blobOfLine(shown)!)].map(
      ({ extensions }) => extensions[extension.name],
    );
  };
  expect(await values(user)).toEqual(['octo', 'octo']);
  expect(await values(plain)).toEqual([undefined, undefined]);
});

describe('a live session ends, and no new one starts, under', () => {
  const lock = (target: object, more = {}) => ({
    kind: 'lock',
    version: 'v2',
    metadata: { name: 'incident' },
    spec: { target, message: 'Call security', ...more },
  });

  async function expectCutOff(user: User, change: object, why: RegExp) {
    const session = await world.liveSession(user);
    await world.cluster.create(change);
    // The change is in force when `create` returns: nothing typed from now on is echoed.
    session.child.stdin!.write('too late\n');
    const { status, stdout, stderr } = await session.done;
    expect({ status, stderr }).toEqual({ status: 255, stderr: expect.stringMatching(why) });
    expect(stdout).not.toContain('too late');
    await expect.poll(session.isAliveOnNode).toBe(false);
    expect(await stoppedAtProxy(() => user.ssh([world.web, 'true']))).toMatch(why);
  }

  test.each(['user', 'role', 'login', 'node'])('a lock on its %s', async (kind) => {
    const target = { user: 'plain', role: 'plain', login: world.login, node: 'web-1' }[kind];
    await expectCutOff(plain, lock({ [kind]: target }), /Call security/);
    await outputOf(world.cluster.admin(['rm', 'lock/incident']));
  });

  test('a role change that takes the node away', async () => {
    await expectCutOff(
      await world.person('moved'),
      world.role('moved', {}, { node_labels: { env: 'prod' } }),
      /chaperone: /,
    );
  });

  test('a lock until it expires, which also ends a connection that only forwards', async () => {
    const master = await world.master(plain);
    const expires = Date.now() + 4000;
    await world.cluster.create(lock({ user: 'plain' }, { expires: new Date(expires).toISOString() }));
    expect((await master.done).stderr).toContain('Call security');
    await until('the lock to expire', () => outputOf(plain.ssh([world.web, 'echo in'])));
    expect(Date.now()).toBeGreaterThan(expires);
  });
});
