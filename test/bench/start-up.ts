import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { startCluster } from '../support/cluster.js';
import { EXECUTABLE, freePort } from '../support/processes.js';
import { type Bench, figure, interleaved, ratio, timed } from './harness.js';

const node = (args: string[]) => spawn(process.execPath, args, { stdio: ['pipe', 'ignore', 'ignore'] });
const untilExit = (args: string[]) => () => timed(() => once(node(args), 'exit'));

export async function run(bench: Bench): Promise<void> {
  if (!bench.wants('start-up')) return;
  const cluster = await startCluster();
  await cluster.create({ kind: 'user', version: 'v2', metadata: { name: 'alice' }, spec: { roles: ['access'] } });
  const { home } = await cluster.signIn('alice');
  await cluster.stop();

  // `proxy ssh` has started when its TLS hello arrives. What follows is the connection's time, in the `ssh … true` row.
  const port = await freePort();
  const profile = join(home, 'profile.json');
  writeFileSync(profile, JSON.stringify({ ...JSON.parse(readFileSync(profile, 'utf8')), proxy: `127.0.0.1:${port}` }));
  const listener = createServer((socket) =>
    socket.on('error', () => {}).once('data', () => listener.emit('hello', socket)),
  ).listen(port, '127.0.0.1');
  async function untilHello(): Promise<number> {
    const started = performance.now();
    const child = node([EXECUTABLE, 'proxy', 'ssh', '--home', home, '--', 'web-1.test']);
    await once(listener, 'hello');
    const ms = performance.now() - started;
    child.kill('SIGKILL');
    await once(child, 'exit');
    return ms;
  }

  const { bare, help, proxy } = await interleaved(bench.quick ? 5 : 31, {
    bare: untilExit(['-e', '0']),
    help: untilExit([EXECUTABLE, '--help']),
    proxy: untilHello,
  });
  listener.close();
  for (const [work, ms] of [
    ['`chaperone --help`', help],
    ['the start of `proxy ssh`', proxy],
  ] as const)
    bench.report({
      work,
      ours: figure(ms, 'ms'),
      beside: `\`node -e 0\` ${figure(bare, 'ms')}`,
      ...ratio(ms, bare, { atMost: 3 }),
    });
}
