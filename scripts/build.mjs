import { chmodSync, existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { executable, root, runTool } from './steps.mjs';

rmSync(join(root, 'dist'), { recursive: true, force: true });
runTool('tsc', ['-p', '.']);
if (existsSync(join(root, 'src/web/vite.config.ts')))
  runTool('vite', ['build', '--config', 'src/web/vite.config.ts', '--logLevel', 'warn']);
chmodSync(executable, 0o755);
