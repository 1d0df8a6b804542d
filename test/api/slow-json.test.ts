import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { slowJson } from '../../src/api/slow-json.js';
import { fakeClock } from '../support/fake-clock.js';

test('slow work keeps its connection open and ends in valid JSON, while a quick failure is an ordinary one', async () => {
  const clock = fakeClock();
  const response = slowJson(new Promise((resolve) => clock.after(40_000, () => resolve({ ok: true }))), clock);
  clock.advance(40_000);
  expect(await text(await response)).toBe('  {"ok":true}');
  await expect(slowJson(Promise.reject(new Error('refused')), clock)).rejects.toThrow('refused');
  expect(clock.timers()).toBe(0);
});
