import type { Cancel, Clock } from '../../../session/clock.js';
import type { EventCode } from './event-encoder.js';
import type { Piece } from './recorder-service.js';

/** What a crash can take from the end of a recording. */
const FLUSH_MS = 100;

/** Large enough that the hop between threads costs little for each byte. */
const BATCH_BYTES = 256 * 1024;

/** Sessions are held back while this many batches wait for the disk: 4 MiB at most. */
const MOST_BATCHES_IN_FLIGHT = 16;

/** Output within this time is one event. No screen shows the difference. */
const MERGE_MS = 4;

export interface Batcher {
  /** Copies `data`. After `false`, wait for `drained()`. */
  add(path: string, ms: number, code: EventCode, data: Buffer): boolean;
  flush(): void;
  drained(): Promise<void>;
}

/** Gathers the output of all recordings in one buffer, so that an idle session holds none. `send` must copy it at once. */
export function createBatcher(send: (bytes: Uint8Array, pieces: Piece[]) => Promise<void>, clock: Clock): Batcher {
  const buffer = Buffer.allocUnsafeSlow(BATCH_BYTES);
  let length = 0;
  let pieces: Piece[] = [];
  let inFlight = 0;
  let cancelTimer: Cancel | undefined;
  const waiting: (() => void)[] = [];
  const hasRoom = (): boolean => inFlight < MOST_BATCHES_IN_FLIGHT;

  function flush(): void {
    cancelTimer?.();
    cancelTimer = undefined;
    if (length === 0) return;
    inFlight += 1;
    // A view would be cloned with the whole buffer behind it.
    const bytes = length === BATCH_BYTES ? buffer : new Uint8Array(buffer.subarray(0, length));
    void send(bytes, pieces).finally(() => {
      inFlight -= 1;
      if (inFlight <= MOST_BATCHES_IN_FLIGHT / 2) for (const resume of waiting.splice(0)) resume();
    });
    length = 0;
    pieces = [];
  }

  return {
    flush,
    drained: () => (hasRoom() ? Promise.resolve() : new Promise((resolve) => waiting.push(resolve))),
    add(path, ms, code, data) {
      // Only output may be split between batches.
      if (code !== 'o' && data.length > BATCH_BYTES - length) flush();
      for (let done = 0; done < data.length; ) {
        const copied = data.copy(buffer, length, done);
        const last = pieces.at(-1);
        if (code === 'o' && last?.code === 'o' && last.path === path && ms - last.ms < MERGE_MS) last.end += copied;
        else pieces.push({ path, ms, code, start: length, end: length + copied });
        length += copied;
        done += copied;
        if (length === BATCH_BYTES) flush();
      }
      if (length > 0) cancelTimer ??= clock.after(FLUSH_MS, flush);
      return hasRoom();
    },
  };
}
