import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { type Contest, type Route, startContest } from '../support/bastion.js';
import { type Bench, cpuMs, figure, interleaved, median, percentile, ratio, timed } from './harness.js';

const MIB = 1024 * 1024;
const GCM = 'aes128-gcm@openssh.com';

type Routes = Record<Route, string[]>;

/** Milliseconds for a pipeline in which `ssh "$@"` is the route. */
function shell(script: string, args: string[]): Promise<number> {
  return timed(async () => {
    const [status] = await once(spawn('sh', ['-c', script, 'sh', ...args], { stdio: 'ignore' }), 'exit');
    if (status !== 0) throw new Error(`exit status ${status}: ${script} ${args.join(' ')}`);
  });
}

function race(rounds: number, routes: Routes, measure: (args: string[]) => Promise<number>) {
  return interleaved(rounds, {
    chaperone: () => measure(routes.chaperone),
    jump: () => measure(routes.jump),
    direct: () => measure(routes.direct),
  });
}

async function throughput(
  bench: Bench,
  contest: Contest,
  work: string,
  routes: Routes,
  script: string,
  size: number,
  atLeast: number,
) {
  const rounds = bench.quick ? 3 : 5;
  const cpuBefore = cpuMs(contest.world.cluster.pid());
  const rate = await race(rounds, routes, async (args) => size / ((await shell(script, args)) / 1000));
  const cpu = (cpuMs(contest.world.cluster.pid()) - cpuBefore) / rounds / size;
  bench.report({
    work,
    ours: `${figure(rate.chaperone, 'MiB/s')}, ${figure(cpu, 'ms')} of CPU a MiB`,
    beside: `ProxyJump ${figure(rate.jump, 'MiB/s')}; direct ${figure(rate.direct, 'MiB/s')}`,
    ...ratio(rate.chaperone, rate.jump, { atLeast }),
  });
}

async function transfers(bench: Bench, contest: Contest) {
  const size = bench.quick ? 256 : 1024;
  const zeros = `dd if=/dev/zero bs=1M count=${size} status=none`;
  const kinds = [
    ['ssh-bulk-default', 'default ciphers', contest.routes(), 1.5],
    ['ssh-bulk-gcm', 'AES-GCM', contest.routes(GCM), 1],
  ] as const;
  for (const [id, ciphers, routes, goal] of kinds) {
    if (!bench.wants(id)) continue;
    const scripts = { down: `ssh "$@" '${zeros}'`, up: `${zeros} | ssh "$@" 'cat >/dev/null'` };
    for (const [way, script] of Object.entries(scripts)) {
      await throughput(bench, contest, `${size} MiB ${way} through \`ssh\`, ${ciphers}`, routes, script, size, goal);
    }
  }
}

async function recordedTerminal(bench: Bench, contest: Contest) {
  const size = bench.quick ? 25 : 100;
  const log = contest.world.file();
  const line = (n: number) =>
    `\x1b[2m2030-01-01T00:00:${n % 60}.${n}Z\x1b[0m \x1b[32mINFO\x1b[0m \x1b[36mhttp\x1b[0m GET /orders/${(n * 7919) % 100_003} status=200 took=${n % 97}ms\n`;
  writeFileSync(log, Buffer.alloc(size * MIB, Array.from({ length: 50_000 }, (_, n) => line(n)).join('')));
  const work = `${size} MiB of coloured log lines to a recorded terminal`;
  await throughput(bench, contest, work, contest.routes(), `ssh -tt "$@" cat ${log}`, size, 0.6);
}

async function login(bench: Bench, contest: Contest) {
  const time = await race(bench.quick ? 11 : 41, contest.routes(), (args) => shell('exec ssh "$@" true', args));
  bench.report({
    work: '`ssh … true`',
    ours: figure(time.chaperone, 'ms'),
    beside: `ProxyJump ${figure(time.jump, 'ms')}; direct ${figure(time.direct, 'ms')}`,
    ...ratio(time.chaperone, time.jump, { atMost: 0.7 }),
  });
}

async function openTyping(args: string[]) {
  const ssh = spawn('ssh', ['-tt', ...args, 'stty raw -echo; printf .; exec cat'], {
    stdio: ['pipe', 'pipe', 'ignore'],
  });
  await once(ssh.stdout, 'data');
  const times: number[] = [];
  async function type(count: number) {
    for (let key = 0; key < count; key++)
      times.push(await timed(() => ssh.stdin.write('x') && once(ssh.stdout, 'data')));
    return 0;
  }
  return { type, times, close: () => ssh.kill() };
}

async function keystrokes(bench: Bench, contest: Contest) {
  const routes = contest.routes();
  const [ours, jump] = [await openTyping(routes.chaperone), await openTyping(routes.jump)];
  await interleaved(bench.quick ? 20 : 100, { ours: () => ours.type(100), jump: () => jump.type(100) });
  for (const [name, pick] of Object.entries({ median, p99: (times: number[]) => percentile(times, 0.99) })) {
    bench.report({
      work: `Keystroke echo, ${name}`,
      ours: figure(pick(ours.times), 'ms'),
      beside: `ProxyJump ${figure(pick(jump.times), 'ms')}`,
      ...ratio(pick(ours.times), pick(jump.times), { atMost: 1.5 }),
    });
  }
  ours.close();
  jump.close();
}

export async function run(bench: Bench) {
  if (!['ssh-bulk-default', 'ssh-bulk-gcm', 'ssh-login', 'ssh-echo', 'ssh-terminal'].some(bench.wants)) return;
  const contest = await startContest();
  try {
    await transfers(bench, contest);
    if (bench.wants('ssh-login')) await login(bench, contest);
    if (bench.wants('ssh-echo')) await keystrokes(bench, contest);
    if (bench.wants('ssh-terminal')) await recordedTerminal(bench, contest);
  } finally {
    await contest.stop();
  }
}
