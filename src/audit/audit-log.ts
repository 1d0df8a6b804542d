import { createPublicKey, type KeyObject } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import type { Clock } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import type { Checkpoint, CheckpointExport, VerifyReport } from '../api/schemas/audit.js';
import { updateRecord } from '../store/records.js';
import type { Store } from '../store/store.js';
import { createTurns } from '../store/turns.js';
import { openAppender } from './appender.js';
import type { CheckerOptions, CheckerService, StoredCheckpoints } from './checker-service.js';
import { checkpointFormat, checkpointKey, isSigned, storedCheckpoints } from './checkpoints.js';
import { BATCH_MS, type FlushableSink } from './event-queue.js';
import { openArchive } from './open-archive.js';
import type { RecordingLocation } from './recordings/shelf.js';
import { scheduleRetention } from './retention.js';
import { createSearches, type Searches } from './search.js';
import { auditFolder } from './segments.js';
import { startThread, type Thread } from './thread.js';

/** How long the latest events of other instances take to reach the database: their batch, and two writes. */
const OTHERS_LAG_MS = 3 * BATCH_MS;

/** Retention runs at most hourly on a log that takes long to verify, so it disturbs one walk and not two. */
const MOST_WALKS = 2;

export interface AuditLogOptions {
  dataDir: string;
  /** `postgres://…`. Without one, events stay in the data folder. */
  url?: string | undefined;
  store: Store;
  /** New at every start; it names this run's chain. */
  instance: string;
  /** Ed25519, and the same for as long as the log is kept. */
  signingKey: KeyObject;
  retentionMs?: number | undefined;
  clock: Clock;
  log: Log;
}

export interface AuditLog extends FlushableSink, Searches {
  verify(options?: {
    exported?: Checkpoint[] | undefined;
    recordings?: RecordingLocation;
    signal?: AbortSignal;
  }): Promise<VerifyReport>;
  exportCheckpoint(): Promise<CheckpointExport>;
  close(): Promise<void>;
}

export async function openAuditLog(options: AuditLogOptions): Promise<AuditLog> {
  const { url, store, signingKey, clock, log } = options;
  const folder = auditFolder(options.dataDir);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  const archive = await openArchive({ folder, url });
  const appender = await openAppender({ ...options, folder, url, chain: options.instance }).catch(async (error) => {
    await archive.close();
    throw error;
  });
  const inTurn = createTurns();
  let runningChecker: Thread<CheckerService> | undefined;
  let closing: Promise<void> | undefined;

  /** One at a time, on a thread that lives only as long as the work. */
  function withChecker<T>(work: (checker: Thread<CheckerService>) => Promise<T>): Promise<T> {
    return inTurn('checker', async () => {
      if (closing) throw new Error('The audit log is closed.');
      const checkerOptions: CheckerOptions = { folder, url, signingKey };
      const checker = startThread<CheckerService>(new URL('./checker-service.js', import.meta.url), checkerOptions);
      runningChecker = checker;
      try {
        return await work(checker);
      } finally {
        await checker.call('close').catch(() => {});
        await checker.stop();
      }
    });
  }

  async function checkpoints(): Promise<StoredCheckpoints> {
    return { heads: await storedCheckpoints(store, 'head'), floors: await storedCheckpoints(store, 'floor') };
  }

  const verify: AuditLog['verify'] = ({ exported = [], recordings, signal } = {}) =>
    withChecker(async (checker) => {
      signal?.throwIfAborted();
      signal?.addEventListener('abort', () => void checker.stop());
      for (let attempt = 1; ; attempt++) {
        const notes = await appender.sealed().then(
          () => [],
          () => ['The latest events could not be written or signed, so they were not checked.'],
        );
        const chains = await archive.chains();
        const stored = await checkpoints();
        const report = await checker.call('verify', { ...stored, chains, exported, recordings });
        report.notes.push(...notes);
        if (report.ok || attempt === MOST_WALKS) return report;
        // Retention may have taken events or recordings from under the walk.
        const floorsMoved = JSON.stringify(await storedCheckpoints(store, 'floor')) !== JSON.stringify(stored.floors);
        if (!floorsMoved && !report.problems.some(({ kind }) => kind === 'recording')) return report;
      }
    });

  async function raiseFloor(floor: Checkpoint, before: Checkpoint | undefined): Promise<void> {
    if (floor.seq !== before?.seq) {
      await updateRecord(store, checkpointKey(floor), checkpointFormat, (present) =>
        present && present.seq > floor.seq && isSigned(present, signingKey) ? present : floor,
      );
    }
    if (floor.chain === options.instance) await appender.rotate(floor.seq);
    await archive.prune(floor.chain, floor.seq);
  }

  const stopRetention = scheduleRetention(options, (cutoff) =>
    withChecker(async (checker) => {
      const stored = await checkpoints();
      const { floors, problems } = await checker.call('expire', stored, cutoff);
      for (const { message } of problems) log.warn({ problem: message }, 'Retention stops at damage in the audit log');
      for (const floor of floors) {
        const before = stored.floors.find(({ chain }) => chain === floor.chain);
        await raiseFloor(floor, before);
        if (floor.seq !== before?.seq) log.info({ chain: floor.chain, through: floor.seq }, 'Audit events expired');
      }
    }),
  );

  async function settle(): Promise<void> {
    await appender.archived();
    if (url !== undefined) await new Promise<void>((wake) => clock.after(OTHERS_LAG_MS, wake));
  }

  async function close(): Promise<void> {
    stopRetention();
    await runningChecker?.stop();
    await appender.close();
    await archive.close();
  }

  return {
    emit: appender.emit,
    commit: appender.commit,
    drained: appender.drained,
    flush: appender.flush,
    ...createSearches({ archive, store, clock, settle }),
    verify,
    async exportCheckpoint() {
      await appender.sealed();
      const publicKey = createPublicKey(signingKey).export({ type: 'spki', format: 'pem' }).toString();
      return { version: 1, public_key: publicKey, checkpoints: await storedCheckpoints(store, 'head') };
    },
    close: () => (closing ??= close()),
  };
}
