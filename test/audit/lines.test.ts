import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { linesBackward, linesForward } from '../../src/audit/lines.js';
import { property } from '../support/properties.js';
import { temporaryFolder } from '../support/store.js';

test('whole lines are read alike in both directions, wherever the chunks end', async () => {
  const path = join(temporaryFolder(), 'lines');
  const line = fc.constantFrom(0, 1, 2, 131_069, 131_070, 131_071, 131_072, 300_000).map((bytes) => {
    return 'é'.repeat(bytes >> 1) + 'x'.repeat(bytes & 1);
  });
  await property(
    fc.asyncProperty(fc.array(line, { maxLength: 5 }), line, async (lines, unfinished) => {
      writeFileSync(path, [...lines, unfinished].join('\n'));
      const [forward, backward] = [[], []];
      for await (const batch of linesForward(path)) forward.push(...batch.lines);
      for await (const batch of linesBackward(path)) backward.push(...batch.map((each) => each.line));
      expect(forward).toEqual(lines);
      expect(backward.reverse()).toEqual(lines);
    }),
    60,
  );
});
