import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, it, onTestFinished } from 'vitest';

const MAIN = fileURLToPath(new URL('../../dist/src/cli/main.js', import.meta.url));

it('exits, and says why, when the files of the web certificate are missing', () => {
  const folder = mkdtempSync(join(tmpdir(), 'chaperone-start-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  const config = join(folder, 'chaperone.yaml');
  writeFileSync(config, 'listen: 127.0.0.1:0\ntls: { cert_file: tls.crt, key_file: tls.key }\n');
  const { status, stderr } = spawnSync(process.execPath, [MAIN, 'serve', '--config', config], {
    encoding: 'utf8',
    timeout: 20_000,
    killSignal: 'SIGKILL',
  });
  expect(stderr).toMatch(/Cannot use .*tls\.crt/);
  expect(status).toBe(1);
});
