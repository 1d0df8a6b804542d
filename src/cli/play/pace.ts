import type { Clock } from '../../../session/clock.js';

export const SLOWEST = 1 / 16;
export const FASTEST = 1024;

/** Where playback is in the recording, as time passes, pauses and changes speed. */
export interface Pace {
  /** Resolves when playback has reached `ms`: to true, or to false once it is stopped. */
  reach(ms: number): Promise<boolean>;
  togglePause(): void;
  changeSpeed(factor: number): void;
  /** Jumps to the next output, also while paused. */
  step(): void;
  stop(): void;
}

export function createPace(clock: Clock, initialSpeed: number): Pace {
  let speed = initialSpeed;
  let position = 0;
  let awaited = 0;
  let updatedAt = clock.now();
  let paused = false;
  let stopped = false;
  let wake = (): void => {};

  function advance(): void {
    if (!paused) position += (clock.now() - updatedAt) * speed;
    updatedAt = clock.now();
  }

  function change(apply: () => unknown): void {
    advance();
    apply();
    wake();
  }

  return {
    async reach(ms) {
      awaited = ms;
      advance();
      // A slow terminal falls behind, and a pause must still hold what it has not shown.
      if (paused) position = Math.min(position, ms - 1);
      while (!stopped && position < ms) {
        await new Promise<void>((resolve) => {
          const cancel = paused ? undefined : clock.after(Math.ceil((ms - position) / speed), resolve);
          wake = () => {
            cancel?.();
            resolve();
          };
        });
        advance();
      }
      return !stopped;
    },
    togglePause: () => change(() => (paused = !paused)),
    changeSpeed: (factor) => change(() => (speed = Math.min(Math.max(speed * factor, SLOWEST), FASTEST))),
    step: () => change(() => (position = Math.max(position, awaited))),
    stop: () => change(() => (stopped = true)),
  };
}
