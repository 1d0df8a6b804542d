import { spawn } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import type { User } from '../support/cluster.js';
import { outputOf, until } from '../support/processes.js';
import { type SshWorld, startSshWorld } from '../support/ssh-world.js';
import { type Bench, figure, residentBytes } from './harness.js';

const MIB = 1024 * 1024;

/** A fresh server for each figure: memory that earlier work has freed would hide growth. */
async function inFreshWorld(measure: (world: SshWorld, user: User, grown: () => number) => Promise<void>) {
  const world = await startSshWorld();
  try {
    const user = await world.person('alice');
    await outputOf(user.ssh(['-tt', world.web, 'echo warm']));
    await sleep(2000);
    const before = residentBytes(world.cluster.pid());
    await measure(world, user, () => residentBytes(world.cluster.pid()) - before);
  } finally {
    await world.stop();
  }
}

function stalledReader(bench: Bench) {
  return inFreshWorld(async (world, user, grown) => {
    const ssh = (script: string) =>
      spawn('sh', ['-c', script, 'sh', '-F', user.sshConfig, world.web], { stdio: 'pipe' });
    const stalled = [
      ssh('exec ssh "$@" cat /dev/zero'),
      ssh('exec ssh -tt "$@" yes'),
      ssh('exec ssh "$@" sleep 30 </dev/zero'),
    ];
    let peak = 0;
    for (let tick = 0; tick < (bench.quick ? 30 : 150); tick++) peak = Math.max(peak, await sleep(100).then(grown));
    for (const each of stalled) each.kill('SIGKILL');
    const growth = figure(peak / MIB, 'MiB');
    const work = 'Growth with stalled readers: a download, an upload and a terminal at once';
    bench.report({ work, ours: growth, result: growth, goal: '< 64 MiB', met: peak < 64 * MIB });
  });
}

function idleTerminals(bench: Bench) {
  const count = bench.quick ? 200 : 1000;
  return inFreshWorld(async (world, user, grown) => {
    const clients: Awaited<ReturnType<SshWorld['client']>>[] = [];
    async function openOne() {
      const client = await world.client(user);
      const session = await client.session();
      clients.push(client);
      await session.pty();
      await session.ask('exec', 'seq 100; exec cat');
      await until('the output', () => session.seen.stdout.includes('100'));
    }
    while (clients.length < count) await Promise.all(Array.from({ length: 8 }, openOne));
    await sleep(bench.quick ? 3000 : 15_000);
    const each = grown() / count;
    for (const client of clients) client.close();
    const size = figure(each / 1024, 'KiB each');
    const work = `${count} idle, recorded terminal sessions, on a connection each`;
    bench.report({ work, ours: size, result: size, goal: '≤ 1.5 MiB', met: each <= 1.5 * MIB });
  });
}

export async function run(bench: Bench) {
  if (bench.wants('ssh-stalled')) await stalledReader(bench);
  if (bench.wants('ssh-idle')) await idleTerminals(bench);
}
