import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { type Clock, withDeadline } from '../../../session/clock.js';
import type { Log } from '../../../session/log.js';
import type { RecordingSink } from '../../../session/recording-sink.js';
import { Refusal } from '../../../session/refusal.js';
import type { Store } from '../../store/store.js';
import type { FlushableSink } from '../event-queue.js';
import { scheduleRetention } from '../retention.js';
import type { S3Settings } from './bucket.js';
import { type Catalogue, createCatalogue } from './catalogue.js';
import { RECORDING_EXPIRED } from './events.js';
import { startFiling } from './filing.js';
import { createRecorder } from './recorder.js';
import { openShelf, RECORDING_ID, type RecordingLocation, stageFolder } from './shelf.js';

/** What a shutdown grants the last uploads. The rest wait for the next start. */
const LAST_UPLOADS_MS = 10_000;

export interface RecordingsOptions {
  dataDir: string;
  /** `s3://bucket/prefix`. Without one, recordings stay in the data folder. */
  url?: string | undefined;
  s3?: S3Settings | undefined;
  store: Store;
  audit: FlushableSink;
  retentionMs?: number | undefined;
  clock: Clock;
  log: Log;
}

export interface Recordings extends RecordingSink, Pick<Catalogue, 'get' | 'page'> {
  readonly location: RecordingLocation;
  /** Resolves when the sessions that have ended here have their recordings filed. */
  settled(): Promise<void>;
  /** As asciicast v2. */
  read(id: string): Promise<Readable>;
  close(): Promise<void>;
}

export async function openRecordings(options: RecordingsOptions): Promise<Recordings> {
  const { url, s3, store, audit, clock, log } = options;
  const location = { folder: join(options.dataDir, 'recordings'), url, s3, shared: store.shared };
  mkdirSync(stageFolder(location.folder, 'open'), { recursive: true, mode: 0o700 });
  const shelf = await openShelf(location);
  const leftOpen = await shelf.idsIn('open');
  const catalogue = createCatalogue(store);
  const filing = startFiling({ shelf, catalogue, audit, clock, log });
  const recorder = createRecorder({ shelf, finished: filing.file, clock, log });

  async function recoverAll(): Promise<void> {
    for (const id of leftOpen) {
      try {
        const listed = await catalogue.get(id);
        const recording = listed ?? (await recorder.recover(id));
        if (recording) await filing.file(recording, listed !== undefined);
      } catch (err) {
        log.error({ err, sid: id }, 'Could not finish a recording that an earlier run left open');
      }
    }
  }
  // Hashing what a crash left may take long, and new sessions need not wait for it.
  const recovered = recoverAll();
  const settled = (): Promise<void> => recovered.then(recorder.settled);

  async function expire(cutoff: string): Promise<void> {
    // Without a bucket, only the instance that holds a file can remove it.
    const removable = store.shared && !shelf.bucket ? new Set(await shelf.idsIn('kept')) : undefined;
    for await (const recording of catalogue.startedBefore(cutoff)) {
      const { id, started, duration } = recording;
      if (Date.parse(started) + duration * 1000 >= Date.parse(cutoff) || removable?.has(id) === false) continue;
      await audit.commit({ ...RECORDING_EXPIRED, user: 'system', sid: id });
      await shelf.remove(id);
      await catalogue.remove(recording);
    }
  }
  const stopRetention = scheduleRetention(options, expire);

  async function close(): Promise<void> {
    stopRetention();
    await recovered;
    await recorder.close();
    await withDeadline(clock, LAST_UPLOADS_MS, filing.close(), () => new Error('Out of time.')).catch(() =>
      log.warn({}, 'Some recordings wait in the data folder for the next start to upload them'),
    );
    shelf.close();
  }
  let closing: Promise<void> | undefined;

  return {
    location,
    settled,
    open: recorder.open,
    get: (id) => settled().then(() => (RECORDING_ID.test(id) ? catalogue.get(id) : undefined)),
    page: (search, limit, cursor) => settled().then(() => catalogue.page(search, limit, cursor)),
    async read(id) {
      const stream = await shelf.read(id);
      if (stream) return stream;
      throw new Refusal('not_found', 'recording_missing', `The file of recording ${id} is not here.`, {
        hint: store.shared
          ? 'The instance that made it has not uploaded it. Try again later, or check storage.recordings.'
          : 'It was removed from the data folder, or was not copied along with a backup.',
      });
    },
    close: () => (closing ??= close()),
  };
}
