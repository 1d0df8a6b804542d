import { rename, rm } from 'node:fs/promises';
import type { Clock } from '../../../session/clock.js';
import type { Log } from '../../../session/log.js';
import type { Recording } from '../../api/schemas/recordings.js';
import { coalesced } from '../../store/turns.js';
import type { FlushableSink } from '../event-queue.js';
import type { Catalogue } from './catalogue.js';
import { RECORDING_FINISHED, RECORDING_UPLOADED } from './events.js';
import type { Shelf } from './shelf.js';

const RETRY_MS = 2_000;

/** Failed uploads are tried at growing intervals up to this, since each may send a lot before it fails. */
const LONGEST_UPLOAD_PAUSE_MS = 30_000;

/** After this many in a row it is the bucket that fails, and not one file. */
const MOST_UPLOAD_FAILURES = 3;

export interface Filing {
  /** Never rejects: what cannot be done now is tried again. */
  file(recording: Recording, audited?: boolean): Promise<void>;
  close(): Promise<void>;
}

interface FilingOptions {
  shelf: Shelf;
  catalogue: Catalogue;
  audit: FlushableSink;
  clock: Clock;
  log: Log;
}

/**
 * Takes a closed recording into the audit log, the catalogue and the bucket, in that order. Its file moves on only
 * after each step, so the next start finds whatever a crash interrupted.
 */
export function startFiling({ shelf, catalogue, audit, clock, log }: FilingOptions): Filing {
  const postponed = new Set<Recording>();
  let uploadsWaiting = shelf.bucket !== undefined;
  let uploadPause = { ms: 0, until: 0 };
  let closed = false;

  async function uploadOne(id: string): Promise<void> {
    const path = shelf.pathOf('kept', id);
    const url = await shelf.bucket?.upload(path);
    await audit.commit({ ...RECORDING_UPLOADED, user: 'system', sid: id, url });
    await rm(path, { force: true });
  }

  const upload = coalesced(async () => {
    if (!uploadsWaiting || closed || clock.now() < uploadPause.until) return;
    uploadsWaiting = false;
    const failures: unknown[] = [];
    const ids = await shelf.idsIn('kept').catch((error: unknown) => void failures.push(error));
    for (const id of ids ?? []) {
      if (failures.length >= MOST_UPLOAD_FAILURES) break;
      await uploadOne(id).catch((error: unknown) => failures.push(error));
    }
    const ms = failures.length > 0 ? Math.min(2 * uploadPause.ms || RETRY_MS / 2, LONGEST_UPLOAD_PAUSE_MS) : 0;
    uploadPause = { ms, until: clock.now() + ms };
    if (failures.length === 0) return;
    uploadsWaiting = true;
    log.warn({ err: failures[0] }, 'Could not upload recordings; they wait in the data folder');
  });

  const file: Filing['file'] = async (recording, audited = false) => {
    const { id, user, login, target, participants, bytes, sha256, state } = recording;
    const session = { user, sid: id, login, server_hostname: target, participants };
    if (!audited) audit.emit({ ...RECORDING_FINISHED, ...session, bytes, sha256, state });
    try {
      await audit.flush();
      await catalogue.add(recording);
      await rename(shelf.pathOf('open', id), shelf.pathOf('kept', id));
      postponed.delete(recording);
    } catch (err) {
      if (!postponed.has(recording)) log.warn({ err, sid: id }, 'Could not file a recording; it will be tried again');
      postponed.add(recording);
      return;
    }
    uploadsWaiting = shelf.bucket !== undefined;
    void upload();
  };

  const retry = coalesced(async () => {
    for (const recording of [...postponed]) if (!closed) await file(recording, true);
  });
  const stopRetrying = clock.every(RETRY_MS, () => {
    void retry();
    void upload();
  });
  void upload();

  return {
    file,
    async close() {
      stopRetrying();
      await upload();
      closed = true;
    },
  };
}
