import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { outputOf, temporaryFolder } from '../support/processes.js';
import { startSshWorld } from '../support/ssh-world.js';

const HIDE_BINDING = `const load = process.dlopen;
process.dlopen = (module, path, ...rest) => {
  if (/sshcrypto|cpufeatures/.test(path)) throw new Error('not built');
  return load(module, path, ...rest);
};`;

test('every kind of cipher works, through rekeys, where the native binding of ssh2 was not built', async () => {
  const preload = join(temporaryFolder(), 'hide-binding.cjs');
  writeFileSync(preload, HIDE_BINDING);
  const world = await startSshWorld({ cluster: { nodeArgs: ['--require', preload] } });
  onTestFinished(async () => void (await world.stop()));
  expect(world.cluster.log()).toContain('native ciphers were not built');
  const alice = await world.person('alice');
  const input = 'abcdefg'.repeat(500_000);
  for (const cipher of ['aes128-gcm@openssh.com', 'chacha20-poly1305@openssh.com', 'aes128-ctr']) {
    const echoed = await outputOf(alice.ssh(['-c', cipher, '-o', 'RekeyLimit=1M', world.web, 'cat'], { input }));
    expect(echoed === input).toBe(true);
  }
});
