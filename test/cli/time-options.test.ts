import { expect, test } from 'vitest';
import { parseInstant } from '../../src/cli/time-options.js';

test.each([
  ['90m', '2030-01-01T22:30:00.000Z'],
  ['2029-12-31', '2029-12-31T00:00:00.000Z'],
  ['2029-12-31 09:00', '2029-12-31T09:00:00.000Z'],
  ['2029-12-31T09:00:01.5+02:00', '2029-12-31T07:00:01.500Z'],
  ['2029-02-30', undefined],
  ['2029-13-01', undefined],
  ['yesterday', undefined],
])('the time %s is %s', (text, expected) => {
  expect(parseInstant(text, Date.UTC(2030, 0, 2))).toBe(expected);
});
