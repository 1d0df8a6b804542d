// Installs the package outside the checkout, as a user would, and runs the main job through that copy.
// With --git it installs from this repository's last commit, by its URL, instead of from `npm pack`.
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { root, run } from './steps.mjs';

const folder = mkdtempSync(join(tmpdir(), 'chaperone-package-'));
process.once('exit', () => rmSync(folder, { recursive: true, force: true }));

function packed() {
  run('npm', ['pack', '--loglevel=error', '--pack-destination', folder]);
  return join(folder, readdirSync(folder)[0]);
}

const source = process.argv.includes('--git') ? `git+${pathToFileURL(root).href.replace(/\/$/, '')}` : packed();
writeFileSync(join(folder, 'package.json'), '{"private": true}\n');
run('npm', ['install', '--engine-strict', '--prefer-offline', '--no-audit', '--no-fund', source], { cwd: folder });
const env = { ...process.env, CHAPERONE_EXECUTABLE: join(folder, 'node_modules/.bin/chaperone') };
run(join(root, 'node_modules/.bin/vitest'), ['run', 'test/e2e/demo.test.ts', 'test/e2e/first-steps.test.ts'], { env });
