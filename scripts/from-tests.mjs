// The benchmark and the soak are TypeScript beside the tests, and share their support code. Node 20 cannot run that as
// it is, so it is compiled, unchecked, into dist/ beside the program. The next build removes it again.
import { run, runTool } from './steps.mjs';

export function runFromTests(entry, args) {
  runTool('tsc', ['-p', 'test/tsconfig.json']);
  run(process.execPath, ['--expose-gc', `dist/${entry}`, ...args]);
}
