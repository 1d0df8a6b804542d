// Steps that the npm scripts share. Plain JavaScript, because they run before anything is installed.
import { spawnSync } from 'node:child_process';
import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('..', import.meta.url));
export const executable = join(root, 'dist/src/cli/main.js');

/** Runs a program in the project's folder, and exits with its status if it fails. */
export function run(command, args, options = {}) {
  const result = spawnSync(command, args, { cwd: root, stdio: 'inherit', ...options });
  if (result.error) console.error(`Could not run ${command}: ${result.error.message}`);
  if (result.status !== 0) process.exit(result.status ?? 1);
}

export function runTool(name, args) {
  run(join(root, 'node_modules/.bin', name), args);
}

export function installAndBuild() {
  const installed = join(root, 'node_modules/.package-lock.json');
  const current =
    existsSync(installed) && statSync(installed).mtimeMs >= statSync(join(root, 'package-lock.json')).mtimeMs;
  if (current) {
    run(process.execPath, ['scripts/build.mjs']);
    return;
  }
  console.log('Installing the npm dependencies, then building.');
  run('npm', ['ci', '--include=dev', '--no-audit', '--no-fund']);
  if (!existsSync(executable)) run(process.execPath, ['scripts/build.mjs']);
}
