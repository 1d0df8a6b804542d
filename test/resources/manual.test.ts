import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadResources } from '../../src/resources/load.js';
import { fileWorld } from '../../src/resources/tools/file-world.js';
import { runTest, testsOf } from '../../src/resources/tools/policy-test.js';
import { isPolicyTest } from '../../src/resources/tools/policy-test-schema.js';
import { ROOT } from '../support/processes.js';

test.each(['roles', 'resources', 'requests', 'policy-tools'])(
  'the resources in docs/%s.md load without a warning, and its tests pass',
  (page) => {
    const examples = [...readFileSync(join(ROOT, `docs/${page}.md`), 'utf8').matchAll(/```yaml\n(kind:.*?)```/gs)];
    expect(examples).not.toEqual([]);
    for (const [, example] of examples) {
      const file = loadResources(Buffer.from(example), page, isPolicyTest);
      const { tests, problems } = testsOf(file);
      expect(problems).toEqual([]);
      expect(tests.filter((each) => !runTest(fileWorld(file.resources, 0), each).passed)).toEqual([]);
    }
  },
);
