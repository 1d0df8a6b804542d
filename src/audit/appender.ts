import type { KeyObject } from 'node:crypto';
import { type Clock, withDeadline } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import { STORE_DEADLINE_MS } from '../store/engine.js';
import type { Store } from '../store/store.js';
import { coalesced } from '../store/turns.js';
import type { ArchiveLocation } from './archive.js';
import { chainKeyOf, type Link, startOf } from './chain.js';
import { checkpointKey, puttingCheckpoint, signCheckpoint, storedCheckpoints } from './checkpoints.js';
import { auditUnavailable, createEventQueue, type FlushableSink } from './event-queue.js';
import { startThread } from './thread.js';
import type { WriterOptions, WriterService } from './writer-service.js';

/** After a crash, at most this much of the log's tail can be cut off unnoticed. */
const CHECKPOINT_EVERY_MS = 1_000;

export interface AppenderOptions extends ArchiveLocation {
  chain: string;
  signingKey: KeyObject;
  store: Store;
  clock: Clock;
  log: Log;
}

export interface Appender extends FlushableSink {
  /** Resolves once every event so far is in the archive. */
  archived(): Promise<void>;
  /** Resolves once a stored checkpoint covers every event so far. */
  sealed(): Promise<void>;
  /** Makes sure that no file with an event up to `seq` is still being written. */
  rotate(seq: number): Promise<void>;
  close(): Promise<void>;
}

/** Takes this run's events from memory to the disk, from there to the archive, and under a signed checkpoint. */
export async function openAppender(options: AppenderOptions): Promise<Appender> {
  const { folder, url, chain, signingKey, store, clock, log } = options;
  const follows = (await storedCheckpoints(store, 'head')).at(-1)?.chain;
  const putting = (link: Link) =>
    puttingCheckpoint(
      signCheckpoint(
        { purpose: 'head', chain, follows, ...link, time: new Date(clock.now()).toISOString() },
        signingKey,
      ),
    );
  let written = startOf(chain);
  let archived = written;
  let signed = written;
  /** Earlier runs may have left events in the spool. */
  let backlog = url !== undefined;
  let shippingFails = false;

  const unused = { key: checkpointKey({ purpose: 'head', chain }), revision: 0 };
  if (!(await store.commit([putting(signed)], [unused]))) throw new Error(`The audit chain ${chain} exists already.`);

  const writerOptions: WriterOptions = { folder, url, chain, chainKey: chainKeyOf(signingKey) };
  const writer = startThread<WriterService>(new URL('./writer-service.js', import.meta.url), writerOptions);

  const ship = coalesced(async () => {
    if (archived.seq === written.seq && !backlog) return;
    try {
      archived = await writer.call('ship');
    } catch (err) {
      if (!shippingFails) log.warn({ err }, 'The audit database does not answer; events wait in the local spool');
      shippingFails = true;
      throw err;
    }
    if (shippingFails) log.info({}, 'The spooled audit events have reached the database');
    shippingFails = false;
    backlog = false;
  });

  // A checkpoint covers only what is archived: the spool of an instance that died may never arrive.
  const seal = coalesced(async () => {
    await ship();
    const link = archived;
    if (link.seq === signed.seq) return;
    await store.commit([putting(link)]);
    signed = link;
  });

  async function write(events: string, times: number[]): Promise<void> {
    written = await writer.call('write', events, times);
    if (url === undefined) archived = written;
    else if (!shippingFails) ship().catch(() => {});
  }

  const queue = createEventQueue(write, clock, log);
  const stopSealing = clock.every(CHECKPOINT_EVERY_MS, () => {
    seal().catch((err: unknown) => log.debug({ err }, 'Could not store an audit checkpoint'));
  });

  async function flushThen(step: () => Promise<void>): Promise<void> {
    await queue.flush();
    await withDeadline(clock, STORE_DEADLINE_MS, step(), () => new Error('No answer in time.')).catch((cause) => {
      throw auditUnavailable(cause);
    });
  }

  async function rotate(seq?: number): Promise<void> {
    await writer.call('rotate', seq);
    backlog = url !== undefined;
  }

  // Also proves that the thread has started.
  await rotate();
  return {
    emit: queue.emit,
    commit: queue.commit,
    drained: queue.drained,
    flush: queue.flush,
    archived: () => flushThen(ship),
    sealed: () => flushThen(seal),
    rotate,
    async close() {
      stopSealing();
      try {
        await flushThen(() => rotate().then(seal));
        await writer.call('close');
      } catch (err) {
        log.warn({ err }, 'The audit log was closed without a last checkpoint');
      }
      queue.stop();
      await writer.stop();
    },
  };
}
