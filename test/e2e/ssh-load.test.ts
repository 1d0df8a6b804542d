import { spawn } from 'node:child_process';
import { createCipheriv, createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import type { User } from '../support/cluster.js';
import { outputOf, until } from '../support/processes.js';
import { type SshWorld, startSshWorld } from '../support/ssh-world.js';
import { startTestSshd } from '../support/sshd.js';

const MIB = 1024 * 1024;
const SLOW = 240_000;

let world: SshWorld;
let alice: User;
beforeAll(async () => {
  world = await startSshWorld();
  alice = await world.person('alice');
});
afterAll(() => world.stop());

/** Sends bytes that never repeat to `cat` on the node, so that they cross the proxy once each way. */
async function echoThrough(args: string[], mebibytes: number) {
  const ssh = spawn('ssh', ['-F', alice.sshConfig, ...args, 'cat'], { stdio: ['pipe', 'pipe', 'inherit'] });
  onTestFinished(() => void ssh.kill());
  const [sent, received] = [createHash('sha1'), createHash('sha1')];
  const noise = createCipheriv('aes-128-ctr', randomBytes(16), randomBytes(16));
  const zeros = Buffer.alloc(MIB);
  function* blocks() {
    for (let count = 0; count < mebibytes; count++) {
      const block = noise.update(zeros);
      sent.update(block);
      yield block;
    }
  }
  ssh.stdout.on('data', (data) => received.update(data));
  const [[status]] = await Promise.all([once(ssh, 'close'), pipeline(blocks, ssh.stdin)]);
  expect([status, received.digest('hex')]).toEqual([0, sent.digest('hex')]);
}

test('1 GiB each way arrives whole', { timeout: SLOW }, () => echoThrough([world.web], 1024));

test('so it does while the client and the node both rekey after every MiB', { timeout: SLOW }, async () => {
  const sshd = await startTestSshd({ authority: world.authority, config: ['RekeyLimit 1M', 'LogLevel DEBUG1'] });
  onTestFinished(() => sshd.stop());
  await world.cluster.create(sshd.node('rekeying', { env: 'dev' }));
  const log = world.file();
  await echoThrough(['-v', '-E', log, '-o', 'RekeyLimit=1M', world.at('rekeying')], 1024);
  for (const text of [readFileSync(log, 'utf8'), sshd.log()])
    expect(text.match(/NEWKEYS received/g)!.length).toBeGreaterThan(300);
});

test('so it does inside TLS and by -J, with rekeys', { timeout: SLOW }, async () => {
  await echoThrough(['-o', 'RekeyLimit=4M', `${world.login}@web-1.test`], 64);
  await echoThrough(['-o', 'RekeyLimit=4M', '-J', 'test', `${world.login}@web-1`], 64);
});

test('200 commands at once each return all their output and their own status', { timeout: SLOW }, async () => {
  const command = (n: number) => `seq ${n + 2000}; echo err-${n} >&2; exit ${n}`;
  const results = await Promise.all(Array.from({ length: 200 }, (_, n) => alice.ssh([world.web, command(n)])));
  for (const [n, result] of results.entries()) {
    const stdout = Array.from({ length: n + 2000 }, (_, index) => `${index + 1}\n`).join('');
    expect(result).toEqual({ status: n, stdout, stderr: `err-${n}\n` });
  }
});

test('a reader that stalls stops the writer on the node, and holds up no other session of its connection', async () => {
  const [master, progress] = [await world.master(alice), world.file()];
  const writer = `for n in $(seq 100); do head -c ${MIB} /dev/zero; echo $n >> ${progress}; done`;
  writeFileSync(progress, '');
  const ssh = spawn('ssh', ['-F', alice.sshConfig, ...master.args, world.web, writer], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  onTestFinished(() => void ssh.kill());
  const written = () => readFileSync(progress, 'utf8').split('\n').length - 1;
  await until('the writer to stall', async () => {
    const before = written();
    await sleep(500);
    return before > 0 && written() === before;
  });
  expect(await outputOf(alice.ssh([...master.args, world.web, 'echo free']))).toBe('free\n');
  expect(written()).toBeLessThan(10);
  let bytes = 0;
  for await (const data of ssh.stdout) bytes += data.length;
  expect(bytes).toBe(100 * MIB);
  await master.stop();
});
