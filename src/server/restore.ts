import { existsSync } from 'node:fs';
import { z } from 'zod';
import type { AuditSink } from '../../session/audit-sink.js';
import type { Clock } from '../../session/clock.js';
import { Refusal } from '../../session/refusal.js';
import { CHECKPOINTS_PREFIX, checkpointKey } from '../audit/checkpoints.js';
import { openArchive } from '../audit/open-archive.js';
import { CATALOGUE_PREFIX } from '../audit/recordings/catalogue.js';
import { auditFolder, listSegments } from '../audit/segments.js';
import { type Backup, lastingItems } from '../store/backup.js';
import { INSTANCES_PREFIX, RENEW_EVERY_MS } from '../store/membership.js';
import { recordFormat } from '../store/records.js';
import type { Change, Store } from '../store/store.js';
import { HOLDS_PREFIX } from './database-ledger.js';

/** A restore runs while no server does, so it leaves word for the next one to audit. */
const NOTICE_KEY = 'restored';
const noticeFormat = recordFormat('restore', 1, z.object({ restored_at: z.string(), backup_created: z.string() }));

/** The audit log, the recordings and the privileges in databases do not go back in time, nor does what describes them. */
const KEPT = [CHECKPOINTS_PREFIX, CATALOGUE_PREFIX, HOLDS_PREFIX];

export interface RestoreOptions {
  store: Store;
  dataDir: string;
  auditUrl: string | undefined;
  force: boolean;
  clock: Clock;
}

/** A lease may be that of an instance that was killed, so it takes a renewal to prove one alive. */
async function requireNoInstance(store: Store, clock: Clock): Promise<void> {
  const before = new Set((await store.list(INSTANCES_PREFIX)).map((lease) => lease.revision));
  if (before.size === 0) return;
  await new Promise<void>((wake) => clock.after(2 * RENEW_EVERY_MS, wake));
  if ((await store.list(INSTANCES_PREFIX)).every((lease) => before.has(lease.revision))) return;
  throw new Refusal('conflict', 'store_in_use', 'An instance is running on this store.', {
    hint: 'Stop every instance, then restore.',
  });
}

async function chainsWithinReach({ dataDir, auditUrl }: RestoreOptions): Promise<string[]> {
  const folder = auditFolder(dataDir);
  const local = existsSync(folder) ? listSegments(folder).map((segment) => segment.chain) : [];
  if (auditUrl === undefined) return local;
  const archive = await openArchive({ folder, url: auditUrl });
  return local.concat(await archive.chains().finally(archive.close));
}

/** Replaces the state, in one commit. Says whether the backup's audit log was found here. */
export async function restore(backup: Backup, options: RestoreOptions): Promise<{ auditLogFound: boolean }> {
  const { store, force, clock } = options;
  await requireNoInstance(store, clock);
  const present = await lastingItems(store);
  if (present.length > 0 && !force) {
    throw new Refusal('conflict', 'store_not_empty', 'This store already holds a cluster. Nothing was changed.', {
      hint: 'Add --force to replace it, with its authorities, by the backup.',
    });
  }

  const kept = new Set(present.map(({ key }) => key).filter((key) => KEPT.some((prefix) => key.startsWith(prefix))));
  // Checkpoints without their log would make every later verification fail.
  const heads = new Set((await chainsWithinReach(options)).map((chain) => checkpointKey({ purpose: 'head', chain })));
  const auditLogFound = backup.entries.some(({ key }) => heads.has(key));
  const entries = backup.entries.filter(
    ({ key }) => !kept.has(key) && (auditLogFound || !key.startsWith(CHECKPOINTS_PREFIX)),
  );

  const notice = { restored_at: new Date(clock.now()).toISOString(), backup_created: backup.created };
  await store.commit([
    ...present.filter(({ key }) => !kept.has(key)).map(({ key }): Change => ({ op: 'delete', key })),
    ...entries.map((entry): Change => ({ op: 'put', ...entry })),
    { op: 'put', key: NOTICE_KEY, value: noticeFormat.encode(notice) },
  ]);
  return { auditLogFound };
}

export async function auditRestore(store: Store, audit: AuditSink): Promise<void> {
  const notice = await store.get(NOTICE_KEY);
  if (!notice) return;
  await audit.commit({ event: 'state.restore', code: 'CST01I', user: 'system', ...noticeFormat.decode(notice.value) });
  await store.commit([{ op: 'delete', key: NOTICE_KEY }], [notice]);
}
