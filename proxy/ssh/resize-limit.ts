import type { Cancel, Clock } from '../../session/clock.js';

/** A dragged window stays under this. Each resize is recorded, sent to every watcher, and reflows their screen. */
const RESIZES_PER_PERIOD = 10;
const PERIOD_MS = 250;

export interface ResizeLimit {
  /** Runs `apply` now or, past the rate, when the period ends, unless a later one has taken its place. */
  submit(apply: () => void): void;
  stop(): void;
}

export function createResizeLimit(clock: Clock): ResizeLimit {
  let count = 0;
  let latest: (() => void) | undefined;
  let cancel: Cancel | undefined;

  function endPeriod(): void {
    const apply = latest;
    count = 0;
    latest = cancel = undefined;
    if (apply) submit(apply);
  }

  function submit(apply: () => void): void {
    cancel ??= clock.after(PERIOD_MS, endPeriod);
    if (++count > RESIZES_PER_PERIOD) latest = apply;
    else apply();
  }

  return { submit, stop: () => cancel?.() };
}
