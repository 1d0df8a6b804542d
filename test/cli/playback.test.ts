import { expect, test } from 'vitest';
import { createPace } from '../../src/cli/play/pace.js';
import { fakeClock } from '../support/fake-clock.js';

test('playback follows the speed, holds while paused, steps, and stops', async () => {
  const clock = fakeClock();
  const pace = createPace(clock, 2);
  const shown: number[] = [];
  const playing = (async () => {
    for (const ms of [1000, 2000, 3000, 9000, 10_000]) if (await pace.reach(ms)) shown.push(ms);
  })();
  async function after(ms: number) {
    await new Promise(setImmediate);
    clock.advance(ms);
    await new Promise(setImmediate);
    return shown.length;
  }
  expect([await after(499), await after(1)]).toEqual([0, 1]);
  pace.togglePause();
  expect(await after(60_000)).toBe(1);
  pace.step();
  expect(await after(60_000)).toBe(2);
  pace.togglePause();
  pace.changeSpeed(2);
  expect([await after(249), await after(1)]).toEqual([2, 3]);
  pace.stop();
  await playing;
  expect([shown.length, clock.timers()]).toEqual([3, 0]);
});
