import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { type Cluster, startCluster } from '../support/cluster.js';
import { EXECUTABLE, freePort, outputOf, run, start, temporaryFolder, until } from '../support/processes.js';

// The host is a mount namespace with a copy of /etc and an empty folder for homes, so this machine's accounts never change.
// That takes root: anyone else needs sudo without a password.
const AS_ROOT = process.getuid!() === 0 ? ['env'] : ['sudo', '-n'];
const folder = temporaryFolder();
const HOST = `set -e; cd "$1"; PATH=$PATH:/usr/sbin
  mkdir -p /run/sshd; mount -t tmpfs scratch scratch; cp -a /etc scratch/etc; mount --bind scratch/etc /etc
  mount -t tmpfs homes /srv; useradd -D --base-dir /srv
  mount -t tmpfs log /var/log; useradd --create-home --password '*' resident
  ssh-keygen -q -t ed25519 -N '' -f scratch/key; echo $$
  exec /usr/sbin/sshd -D -e -f /dev/null -h "$1/scratch/key" -o "ListenAddress 127.0.0.1:$2" -o PidFile=none -o "TrustedUserCAKeys $1/authority"`;

let cluster: Cluster;
let host, agent, sshdPort, token;
let hostPid: string;
let agentPid: string;

const inHost = (args: string[]) => [...AS_ROOT.slice(1), 'nsenter', '--mount', '--target', hostPid, ...args];
const onHost = async (script: string) => (await run(AS_ROOT[0], inHost(['sh', '-c', script]))).stdout.trim();
const kill = (pid: string, signal = 'TERM') =>
  run(AS_ROOT[0], [...AS_ROOT.slice(1), 'sh', '-c', `kill -${signal} ${pid}`]);
const rightsOf = (login: string) => onHost(`id -Gn ${login} || echo none; cat /etc/sudoers.d/chaperone-* | wc -l`);

async function startAgent() {
  const flags = [
    '--proxy',
    `localhost:${cluster.port}`,
    '--token',
    token,
    '--name',
    'host',
    '--sshd',
    `127.0.0.1:${sshdPort}`,
    '--data-dir',
    join(folder, 'scratch/agent'),
  ];
  agent = start(
    AS_ROOT[0],
    inHost(['sh', '-c', 'echo $$; exec "$@"', '-', process.execPath, EXECUTABLE, 'agent', ...flags]),
  );
  agentPid = (await until(agent.stderr, agent.stdout)).trim();
  await until(agent.stderr, () => agent.stderr().includes('"connected"') && cluster.api.get('/v1/resources/node/host'));
}

async function person(name: string, login: string, mode: string, allow: object = {}) {
  const spec = {
    options: { create_host_user_mode: mode },
    allow: { logins: [login], node_labels: { '*': '*' }, ...allow },
  };
  await cluster.create(
    { kind: 'role', version: 'v8', metadata: { name }, spec },
    { kind: 'user', version: 'v2', metadata: { name }, spec: { roles: [name] } },
  );
  const user = await cluster.signIn(name);
  return {
    run: (command: string) => user.ssh([`${login}@host@test`, command]),
    async hold() {
      const session = start('ssh', ['-F', user.sshConfig, `${login}@host@test`, 'echo ready; cat']);
      await until(session.stderr, () => session.stdout().includes('ready'));
      return session;
    },
  };
}

const POWERS = { host_groups: ['deployers'], host_sudoers: ['ALL=(root) NOPASSWD: /usr/bin/id'] };

beforeAll(async () => {
  [cluster, sshdPort] = await Promise.all([startCluster(), freePort()]);
  mkdirSync(join(folder, 'scratch'));
  writeFileSync(join(folder, 'authority'), await cluster.exported('ssh-target'));
  host = start(AS_ROOT[0], [
    ...AS_ROOT.slice(1),
    'unshare',
    '--mount',
    'sh',
    '-c',
    HOST,
    '-',
    folder,
    String(sshdPort),
  ]);
  await until(
    () => `a host of its own, which needs root or sudo:\n${host.stderr()}`,
    () => host.stderr().includes('Server listening'),
  );
  hostPid = host.stdout().trim();
  token = (await outputOf(cluster.admin(['tokens', 'add']))).trim();
  await startAgent();
});

afterAll(async () => {
  await cluster?.stop();
  for (const pid of [agentPid, hostPid]) if (pid) await kill(pid);
  await Promise.all([agent?.done, host?.done]);
});

test('keep: the account has its groups and sudo rights while connected, and afterwards only its files', async () => {
  const kim = await person('kim', 'kim', 'keep', POWERS);
  expect((await kim.run('id -Gn; sudo -n id -un; sudo -n true || echo refused; touch mine')).stdout).toBe(
    'kim deployers\nroot\nrefused\n',
  );
  await expect.poll(() => rightsOf('kim')).toBe('kim\n0');
  expect((await kim.run('ls')).stdout).toBe('mine\n');
});

test('insecure-drop: the account goes with its last connection, and one that needs other rights is refused meanwhile', async () => {
  const [first, other] = [
    await person('tim', 'temp', 'insecure-drop', POWERS),
    await person('tom', 'temp', 'insecure-drop'),
  ];
  const held = await first.hold();
  expect((await first.run('true')).status).toBe(0);
  expect((await other.run('true')).stderr).toContain('in use with other groups or sudo rights');
  expect(await rightsOf('temp')).toBe('temp deployers\n1');
  held.child.stdin!.end();
  await expect.poll(() => rightsOf('temp')).toBe('none\n0');
});

test('an account that the agent did not create is used as it is, and never changed or removed', async () => {
  const before = await onHost('getent passwd resident');
  expect(
    (await (await person('rex', 'resident', 'insecure-drop', POWERS)).run('id -Gn; sudo -n id || echo refused')).stdout,
  ).toBe('resident\nrefused\n');
  expect([await onHost('getent passwd resident'), await rightsOf('resident')]).toEqual([before, 'resident\n0']);
});

test('with the mode off, or sudoers that visudo refuses, nobody gets in and nothing stays', async () => {
  expect((await (await person('off', 'absent', 'off')).run('true')).status).toBe(255);
  const refused = await (await person('bad', 'broken', 'insecure-drop', { host_sudoers: ['this is no rule'] })).run(
    'echo in',
  );
  expect(refused).toMatchObject({ stdout: '', stderr: expect.stringContaining('could not accept host_sudoers') });
  expect([await rightsOf('absent'), await rightsOf('broken')]).toEqual(['none\n0', 'none\n0']);
});

test('what a killed agent left is taken away at its next start', async () => {
  const held = await (await person('kit', 'kit', 'keep', POWERS)).hold();
  await kill(agentPid, 'KILL');
  await held.done;
  expect(await rightsOf('kit')).toBe('kit deployers\n1');
  await startAgent();
  await expect.poll(() => rightsOf('kit')).toBe('kit\n0');
});
