import { readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { expect, test } from 'vitest';
import { filesAt } from '../../src/cli/resource-files.js';
import { loadResources } from '../../src/resources/load.js';
import { errorsOf } from '../../src/resources/problem.js';
import { fileWorld } from '../../src/resources/tools/file-world.js';
import { runTest, testsOf } from '../../src/resources/tools/policy-test.js';
import { isPolicyTest } from '../../src/resources/tools/policy-test-schema.js';

const folder = join(import.meta.dirname, 'scenarios');
const names = filesAt(folder).map((file) => relative(folder, file));
const load = (name) => loadResources(readFileSync(join(folder, name)), name, isPolicyTest);

test.each(names.filter((name) => !name.startsWith('invalid')))('the scenario %s passes', (name) => {
  const file = load(name);
  const { tests, problems } = testsOf(file);
  expect(errorsOf(problems)).toEqual([]);
  expect(tests).not.toEqual([]);
  for (const each of tests) {
    const { actual, expected } = runTest(fileWorld(file.resources, 0), each);
    expect(actual).toBe(expected);
  }
});

test.each(names.filter((name) => name.startsWith('invalid')))('%s is refused, at a line', (name) => {
  expect(errorsOf(load(name).problems)).toMatchObject([{ file: name, position: { line: expect.any(Number) } }]);
});
