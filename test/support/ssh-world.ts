import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { join } from 'node:path';
import { type ClusterOptions, startCluster, type User } from './cluster.js';
import { outputOf, run, start, temporaryFolder, until } from './processes.js';
import { credentialsIn, sshClient } from './ssh-client.js';
import { startTestSshd } from './sshd.js';

export type SshWorld = Awaited<ReturnType<typeof startSshWorld>>;

/** A cluster with one real sshd, as the node `web-1`. */
export async function startSshWorld(options: { sshd?: string[]; cluster?: ClusterOptions } = {}) {
  const cluster = await startCluster(options.cluster);
  const authority = await cluster.exported('ssh-target');
  const sshd = await startTestSshd({ authority, config: options.sshd });
  const { login } = sshd;
  const folder = temporaryFolder();
  const at = (node: string) => `${login}@${node}@test`;
  await cluster.create(sshd.node('web-1', { env: 'dev' }));

  const role = (name: string, roleOptions: object = {}, allow: object = {}) => ({
    kind: 'role',
    version: 'v7',
    metadata: { name },
    spec: { options: roleOptions, allow: { logins: [login], node_labels: { env: 'dev' }, ...allow } },
  });

  /** Stock `ssh` that goes on running. */
  const startSsh = (user: User, args: string[], env?: Record<string, string>) =>
    start('ssh', ['-F', user.sshConfig, ...args], { env });

  return {
    cluster,
    sshd,
    authority,
    login,
    at,
    web: at('web-1'),
    role,
    startSsh,
    /** A path that does not exist yet. */
    file: (name: string = randomUUID()) => join(folder, name),
    /** A signed-in user with one role, of the same name, that reaches the nodes labelled `env: dev`. */
    async person(name: string, roleOptions: object = {}, allow: object = {}, flags: string[] = []) {
      const user = { kind: 'user', version: 'v2', metadata: { name }, spec: { roles: [name] } };
      await cluster.create(role(name, roleOptions, allow), user);
      return cluster.signIn(name, flags);
    },
    client: (user: User) => sshClient(cluster.port, `${login}@web-1`, credentialsIn(user.home)),
    /** A command that has started on the node, and echoes its input until that ends. */
    async liveSession(user: User, target = at('web-1')) {
      const session = startSsh(user, [target, 'echo $$; exec cat']);
      const pid = Number(await until('the session to start', () => /^\d+$/m.exec(session.stdout())?.[0]));
      return { ...session, isAliveOnNode: () => isRunning(pid) };
    },
    /** A ControlMaster. Its `args` make another `ssh` use it. */
    async master(user: User) {
      const args = ['-S', join(folder, randomUUID().slice(0, 8))];
      const master = startSsh(user, [...args, '-MN', at('web-1')]);
      await until('the control socket', () => existsSync(args[1]!));
      return { ...master, args };
    },
    async agent(keyCount: number) {
      const env = { SSH_AUTH_SOCK: join(folder, randomUUID().slice(0, 8)) };
      start('ssh-agent', ['-D', '-a', env.SSH_AUTH_SOCK]);
      await until('the agent', () => existsSync(env.SSH_AUTH_SOCK));
      for (let index = 0; index < keyCount; index++) {
        const key = `${env.SSH_AUTH_SOCK}-${index}`;
        await outputOf(run('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-C', `agent-key-${index}`, '-f', key]));
        await outputOf(run('ssh-add', [key], { env }));
      }
      return env;
    },
    /** Waits for an audit event with these fields, and gives the latest. */
    event: (fields: Record<string, unknown>) =>
      until(`an event ${JSON.stringify(fields)}`, async () => (await cluster.events(fields)).at(-1)),
    stop: () => Promise.all([cluster.stop(), sshd.stop()]),
  };
}

/** A process that has ended is not, even where nothing reaps it. */
export function isRunning(pid: number): boolean {
  try {
    return !execFileSync('ps', ['-o', 'stat=', '-p', `${pid}`], { encoding: 'utf8' }).includes('Z');
  } catch {
    return false;
  }
}

/** A loopback service that answers only after its client's EOF, with what it was sent in upper case. */
export async function startShouter() {
  let connections = 0;
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    let heard = '';
    connections++;
    socket.on('error', () => {}).on('data', (data) => (heard += data));
    socket.on('end', () => socket.end(heard.toUpperCase()));
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  const { port } = server.address() as AddressInfo;
  return { port, addr: `127.0.0.1:${port}`, connections: () => connections };
}

/** Sends everything to a loopback port, and gives all that comes back. */
export async function exchange(port: number, sent: string | Buffer): Promise<string> {
  let answer = '';
  for await (const data of connect(port, '127.0.0.1').end(sent)) answer += data;
  return answer;
}
