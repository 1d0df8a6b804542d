import { randomInt, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Cluster, User } from '../support/cluster.js';
import type { enrolledDatabase } from '../support/enrolled-database.js';
import { type Running, start, until } from '../support/processes.js';
import { rawConnection } from '../support/wire.js';

export interface Stage {
  cluster: Cluster;
  db: Awaited<ReturnType<typeof enrolledDatabase>>;
  destination: string;
  engineers: User[];
  watched: User;
  moderator: User;
  /** What clients saw succeed. Each must be in the audit log. */
  confirmed: Set<string>;
}

const WAIT_MS = 10_000;
const anyOf = <T>(choices: T[]): T => choices[randomInt(choices.length)]!;
const ssh = (user: User, args: string[]) => start('ssh', ['-F', user.sshConfig, ...args], { timeout: 30_000 });
const endedOr = (running: Running, text: string) =>
  until(text, () => running.child.exitCode !== null || (running.stdout() + running.stderr()).includes(text), WAIT_MS);

async function killAfter(running: Running, text: string): Promise<boolean> {
  await endedOr(running, text).catch(() => {});
  await sleep(randomInt(200));
  return (await running.stop('SIGKILL')).stdout.includes(text);
}

/** Each resolves to whether it got through. A target that is being restarted is a fair reason not to. */
export const WORK: Record<string, (stage: Stage) => Promise<boolean>> = {
  async 'ssh command'({ engineers, destination, confirmed }) {
    const mark = `soak-${randomUUID()}`;
    const { stdout } = await anyOf(engineers).ssh([destination, `echo ${mark}`]);
    return stdout.includes(mark) && Boolean(confirmed.add(mark));
  },
  'ssh killed in a transfer': ({ engineers, destination }) =>
    killAfter(ssh(anyOf(engineers), [destination, 'yes going | head -c 20000000; sleep 20']), 'going'),
  'recorded terminal, killed': ({ engineers, destination }) =>
    killAfter(ssh(anyOf(engineers), ['-tt', destination, 'seq 20000; sleep 20']), '20000'),
  async 'moderated session'({ watched, moderator, destination }) {
    const owner = ssh(watched, ['-tt', destination, 'seq 5000; sleep 20']);
    try {
      await endedOr(owner, 'chaperone join');
      const id = /chaperone join ([\w-]+)/.exec(owner.stdout() + owner.stderr())![1];
      const socket = await moderator.api().socket(`/v1/sessions/${id}/join`);
      socket.resume();
      await endedOr(owner, '\n5000');
      anyOf([() => socket.terminate(), () => socket.send('{"type":"terminate"}'), () => owner.child.kill('SIGKILL')])();
      await owner.done;
      socket.terminate();
      return owner.stdout().includes('\n5000');
    } finally {
      await owner.stop('SIGKILL');
    }
  },
  async 'psql query'({ db, engineers, confirmed }) {
    const mark = `soak-${randomUUID()}`;
    const { stdout } = await db.psql(anyOf(engineers), `select '${mark}' from orders`);
    return stdout.includes(mark) && Boolean(confirmed.add(mark));
  },
  'psql killed in a transaction'({ engineers }) {
    const statements = ['begin', 'table orders', 'select pg_sleep(20)'].flatMap((sql) => ['-c', sql]);
    return killAfter(start('psql', ['-XAt', 'service=orders', ...statements], { env: anyOf(engineers).env }), 'flour');
  },
  async 'abandoned handshake'({ cluster }) {
    const { socket } = rawConnection(cluster.port, anyOf(['SSH-2.0-x\r\n', '\x16\x03\x01', 'junk', 'GET /']));
    await once(socket, 'connect');
    await sleep(randomInt(100));
    socket.destroy();
    return true;
  },
};
