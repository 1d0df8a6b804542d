import type { Clock } from '../../session/clock.js';

/** A clock that moves only when told to. */
export function fakeClock(start = Date.UTC(2030, 0, 1)): Clock & { advance(ms: number): void; timers(): number } {
  let now = start;
  const timers = new Set<{ at: number; period?: number; run: () => void }>();
  const add = (timer) => {
    timers.add(timer);
    return () => void timers.delete(timer);
  };
  return {
    now: () => now,
    after: (ms, run) => add({ at: now + Math.max(0, ms), run }),
    every: (ms, run) => add({ at: now + ms, period: ms, run }),
    timers: () => timers.size,
    advance(ms) {
      const end = now + ms;
      for (;;) {
        const [next] = [...timers].filter((timer) => timer.at <= end).sort((a, b) => a.at - b.at);
        if (!next) break;
        now = next.at;
        if (next.period) next.at += next.period;
        else timers.delete(next);
        next.run();
      }
      now = end;
    },
  };
}
