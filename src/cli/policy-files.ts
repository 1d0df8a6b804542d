import { printable } from '../../session/printable.js';
import { Refusal } from '../../session/refusal.js';
import { errorsOf, type Problem } from '../resources/problem.js';
import { fileWorld } from '../resources/tools/file-world.js';
import { runTest, type TestResult, testsOf } from '../resources/tools/policy-test.js';
import { isPolicyTest } from '../resources/tools/policy-test-schema.js';
import type { World } from '../resources/tools/world.js';
import { formatExplanation, indented } from './explanation.js';
import type { Format } from './options.js';
import { printValue } from './output.js';
import { loadFiles, plural, printProblems, requireSound } from './resource-files.js';

/** One world of all the files. Their warnings are left to `policy check`. */
export async function worldOfFiles(paths: readonly string[]): Promise<World> {
  const files = await loadFiles(paths, isPolicyTest);
  requireSound(errorsOf(files.flatMap(({ problems }) => problems)), 'Fix the files first.');
  return fileWorld(
    files.flatMap(({ resources }) => resources),
    Date.now(),
  );
}

export async function checkFiles(
  paths: string[],
  { format, strict }: { format: Format; strict?: boolean },
): Promise<void> {
  const files = await loadFiles(paths, isPolicyTest);
  const problems = files.flatMap((file) => testsOf(file).problems);
  const errors = errorsOf(problems).length;
  const documents = files.reduce((sum, { resources, others }) => sum + resources.length + others.length, 0);
  if (documents + problems.length === 0)
    throw new Refusal('invalid', 'no_resources', `There is no resource in ${paths.join(', ')}.`);
  if (format === 'text') {
    printProblems(problems, process.stdout);
    const found = [
      errors > 0 && plural(errors, 'error'),
      problems.length > errors && plural(problems.length - errors, 'warning'),
    ];
    const outcome = found.filter(Boolean).join(' and ') || `${plural(documents, 'document')}, all sound`;
    process.stdout.write(`Checked ${plural(files.length, 'file')}: ${outcome}.\n`);
  } else await printValue(problems.map(problemRow), format);
  if (errors > 0 || (strict && problems.length > 0)) process.exitCode = 1;
}

function problemRow({ severity, file, position, path, message, hint }: Problem): object {
  return { severity, file, ...position, path, message, hint };
}

function printResult({ passed, name, place, expected, actual, explanation }: TestResult, verbose: boolean): void {
  if (passed && !verbose) return;
  process.stdout.write(`${printable(`${passed ? 'ok  ' : 'FAIL'} ${name} (${place})`)}\n`);
  if (passed) return;
  const details = explanation ? `\n${formatExplanation(explanation)}` : '';
  process.stdout.write(`${indented(`${printable(`Expected ${expected}, but got ${actual}`)}\n${details}`)}\n`);
}

export async function testFiles(
  paths: string[],
  options: { with?: string[]; format: Format; verbose?: boolean },
): Promise<void> {
  const shared = await loadFiles(options.with ?? [], isPolicyTest);
  requireSound(errorsOf(shared.flatMap(({ problems }) => problems)), 'No test was run.');
  const common = shared.flatMap(({ resources }) => resources);
  let broken = 0;
  const results = (await loadFiles(paths, isPolicyTest)).flatMap((file) => {
    const { tests, problems } = testsOf(file);
    const errors = errorsOf(problems);
    printProblems(errors);
    if (errors.length > 0) broken++;
    if (errors.length > 0 || tests.length === 0) return [];
    const world = fileWorld([...common, ...file.resources], Date.now());
    return tests.map((test) => runTest(world, test));
  });
  const failed = results.filter(({ passed }) => !passed).length;
  if (options.format === 'text') {
    for (const result of results) printResult(result, options.verbose ?? false);
    const extras = [
      failed > 0 && `, ${failed} failed`,
      broken > 0 && `; ${plural(broken, 'file')} could not be loaded`,
    ];
    if (results.length + broken > 0)
      process.stdout.write(`${plural(results.length - failed, 'test')} passed${extras.filter(Boolean).join('')}.\n`);
  } else await printValue(results, options.format);
  if (results.length + broken === 0) {
    throw new Refusal('invalid', 'no_tests', `There is no policy_test document in ${paths.join(', ')}.`);
  }
  if (failed + broken > 0) process.exitCode = 1;
}
