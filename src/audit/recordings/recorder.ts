import { rm } from 'node:fs/promises';
import { type Clock, withDeadline } from '../../../session/clock.js';
import type { Log } from '../../../session/log.js';
import type { RecordingSink } from '../../../session/recording-sink.js';
import { messageOf } from '../../../session/refusal.js';
import type { Recording } from '../../api/schemas/recordings.js';
import { startThread } from '../thread.js';
import { factsOf, headerLine, parseHeader } from './asciicast.js';
import { createBatcher } from './batcher.js';
import type { EventCode } from './event-encoder.js';
import type { Piece, RecorderService } from './recorder-service.js';
import type { Shelf } from './shelf.js';

/** A marker is a label on a player's timeline, and must fit in one batch. */
const MOST_MARKER_CHARACTERS = 1_024;

const OPEN_DEADLINE_MS = 10_000;

export interface Recorder extends RecordingSink {
  /** Closes a file that an earlier run left open. Undefined if it held nothing. */
  recover(id: string): Promise<Recording | undefined>;
  /** Resolves when the recordings that are being finished now are. */
  settled(): Promise<void>;
  /** Finishes the recordings that are still open. */
  close(): Promise<void>;
}

interface RecorderOptions {
  shelf: Shelf;
  /** Must not reject. */
  finished(recording: Recording): Promise<void>;
  clock: Clock;
  log: Log;
}

/** The relaying thread's side of recording: it copies bytes and notes the time. The rest is another thread's work. */
export function createRecorder({ shelf, finished, clock, log }: RecorderOptions): Recorder {
  const thread = startThread<RecorderService>(new URL('./recorder-service.js', import.meta.url), undefined);
  const live = new Map<string, { fail(error: string): void; finish(participants: string[]): Promise<void> }>();
  const finishing = new Set<Promise<void>>();

  async function send(bytes: Uint8Array, pieces: Piece[]): Promise<void> {
    const failures = await thread
      .call('write', bytes, pieces)
      .catch((error: unknown) => pieces.map(({ path }) => ({ path, error: messageOf(error) })));
    for (const { path, error } of failures) live.get(path)?.fail(error);
  }
  const batcher = createBatcher(send, clock);
  const settled = async (): Promise<void> => void (await Promise.all(finishing));

  async function createFile(path: string, header: string): Promise<void> {
    const created = thread.call('open', path, header);
    try {
      await withDeadline(clock, OPEN_DEADLINE_MS, created, () => new Error('The disk did not answer.'));
    } catch (error) {
      const discard = (): Promise<void> => thread.call('finish', path).then(() => rm(path));
      created.then(discard).catch(() => {});
      throw error;
    }
  }

  const open: RecordingSink['open'] = async (header, onFailure) => {
    const path = shelf.pathOf('open', header.id);
    const startedMs = clock.now();
    const facts = factsOf(header, startedMs);
    await createFile(path, headerLine(header, facts));
    let failed = false;
    let done: Promise<void> | undefined;

    const add = (code: EventCode, data: Buffer): boolean =>
      failed || done !== undefined || batcher.add(path, clock.now() - startedMs, code, data);

    function fail(error: string): void {
      if (failed) return;
      failed = true;
      try {
        onFailure(new Error(error));
      } catch (err) {
        log.error({ err, sid: header.id }, 'A session could not act on the failure of its recording');
      }
    }

    async function closeFile(others: readonly string[]): Promise<void> {
      const duration = Math.max(0, clock.now() - startedMs) / 1000;
      batcher.flush();
      const { failed: cutShort, ...file } = await thread.call('finish', path);
      const participants = [...new Set([header.user, ...others])];
      await finished({ ...facts, participants, duration, ...file, state: cutShort ? 'truncated' : 'complete' });
    }

    function finish(participants: readonly string[]): Promise<void> {
      if (done) return done;
      live.delete(path);
      const closed = closeFile(participants)
        .catch((err: unknown) => log.error({ err, sid: header.id }, 'A recording is left for the next start to finish'))
        .finally(() => finishing.delete(closed));
      finishing.add(closed);
      done = closed;
      return closed;
    }

    live.set(path, { fail, finish });
    return {
      output: (data) => add('o', data),
      resize: (cols, rows) => void add('r', Buffer.from(`${cols}x${rows}`)),
      marker: (label) => void add('m', Buffer.from(label.slice(0, MOST_MARKER_CHARACTERS))),
      drained: batcher.drained,
      finish,
    };
  };

  return {
    open,
    settled,
    async recover(id) {
      const path = shelf.pathOf('open', id);
      const found = await thread.call('recover', path);
      if (!found) return void (await rm(path, { force: true }));
      const { header, lastLine, ...file } = found;
      const facts = parseHeader(header);
      const duration = Number.parseFloat(lastLine.slice(1)) || 0;
      return { ...facts, id, participants: [facts.user], duration, ...file, state: 'recovered' };
    },
    async close() {
      for (const recording of [...live.values()]) void recording.finish([]);
      await settled();
      await thread.stop();
    },
  };
}
