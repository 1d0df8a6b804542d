import { spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { startCluster } from '../support/cluster.js';
import { start, until } from '../support/processes.js';
import { startTestSshd } from '../support/sshd.js';
import { type Bench, cpuMs, figure, interleaved, percentile, timed } from './harness.js';

const CROWD = fileURLToPath(new URL('programs/crowd.js', import.meta.url));
const BYTES_A_SECOND = 100 * 1024;
const GOAL_MS = 20;
/** Typed, and never in the log. */
const KEY = '#';
/** It writes 1 KiB of coloured lines every 10 ms, and catches up when it is late. */
const WRITER = `
const piece = ('\\x1b[32mINFO\\x1b[0m ' + 'x'.repeat(112) + '\\n').repeat(8);
const started = Date.now();
let written = 0;
setInterval(() => { for (; written < (Date.now() - started) / 10; written++) process.stdout.write(piece); }, 10);
`;

export async function run(bench: Bench): Promise<void> {
  const crowds = [200, 1000].filter((count) => bench.wants(`watchers-${count}`));
  if (crowds.length === 0) return;
  const cluster = await startCluster({ nodeArgs: process.env.BENCH_NODE_ARGS?.split(' ') });
  const sshd = await startTestSshd({ authority: await cluster.exported('ssh-target') });
  const allow = {
    logins: [sshd.login],
    node_labels: { '*': '*' },
    join_sessions: [{ name: 'all', roles: ['shell'], kinds: ['ssh'], modes: ['observer'] }],
  };
  await cluster.create(
    sshd.node('web'),
    { kind: 'role', version: 'v7', metadata: { name: 'shell' }, spec: { allow } },
    ...['owner', 'watcher'].map((name) => ({
      kind: 'user',
      version: 'v2',
      metadata: { name },
      spec: { roles: ['shell'] },
    })),
  );
  const [owner, watcher] = [await cluster.signIn('owner'), await cluster.signIn('watcher')];
  const writer = join(sshd.folder, 'writer.cjs');
  writeFileSync(writer, WRITER);

  const command = `stty -icanon; "${process.execPath}" "${writer}" & cat >/dev/null`;
  const ssh = spawn('ssh', ['-F', owner.sshConfig, '-tt', `${sshd.login}@web@${cluster.name}`, command]);
  const echoes = new EventEmitter();
  ssh.stdout.on('data', (data: Buffer) => data.includes(KEY) && echoes.emit('echo'));
  await once(ssh.stdout, 'data');
  const [{ id }] = await cluster.api.get<{ id: string }[]>('/v1/sessions');

  async function echoP99(): Promise<number> {
    const samples: number[] = [];
    while (samples.length < (bench.quick ? 200 : 600)) {
      samples.push(await timed(() => Promise.all([once(echoes, 'echo'), ssh.stdin.write(KEY)])));
      await sleep(5 + Math.random() * 10);
    }
    return percentile(samples, 0.99);
  }

  let cpuShare = 0;
  async function watchedBy(count: number): Promise<number> {
    const crowd = start(process.execPath, [CROWD, watcher.home, id, String(count)]);
    await until(
      () => `the crowd to join: ${crowd.stderr()}`,
      () => crowd.stdout().includes('joined') || crowd.child.exitCode !== null,
      180_000,
    );
    if (crowd.child.exitCode !== null) throw new Error(`the crowd failed: ${crowd.stderr()}`);
    const [began, cpuBefore] = [performance.now(), cpuMs(cluster.pid())];
    // Long enough for the stalled watcher to fall behind.
    await sleep(3000);
    const p99 = await echoP99();
    const elapsed = performance.now() - began;
    cpuShare = (cpuMs(cluster.pid()) - cpuBefore) / elapsed;
    crowd.child.stdin!.end();
    const share = Number((await crowd.done).stdout.split('\n')[1]) / ((elapsed / 1000) * BYTES_A_SECOND);
    if (!(share > 0.85)) console.error(`One of ${count} watchers got only ${Math.round(share * 100)}% of the output.`);
    await until('the crowd to leave', async () => (await cluster.api.get(`/v1/sessions/${id}`)).participantCount === 0);
    return p99;
  }

  try {
    for (const count of crowds) {
      const { alone, watched } = await interleaved(bench.quick ? 1 : 3, {
        alone: echoP99,
        watched: () => watchedBy(count),
      });
      bench.report({
        work: `echo p99 with ${count} watchers, one stalled, at 100 KiB/s`,
        ours: `${figure(watched, 'ms')}, ${Math.round(cpuShare * 100)}% of a core`,
        beside: `no watchers ${figure(alone, 'ms')}`,
        result: `${figure(watched - alone, 'ms')} more`,
        goal: `< ${GOAL_MS} ms more`,
        met: watched - alone < GOAL_MS,
      });
    }
  } finally {
    ssh.kill();
    await cluster.stop();
    await sshd.stop();
  }
}
