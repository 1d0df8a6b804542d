import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import type { AuditEvent, AuditSink } from '../../session/audit-sink.js';
import { type Clock, systemClock } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import { openLeases } from '../../src/store/open-leases.js';
import { openStore } from '../../src/store/open-store.js';

export const silentLog: Log = { debug() {}, info() {}, warn() {}, error() {} };

/** A folder that is removed when the present test ends. */
export function temporaryFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'chaperone-store-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A real store, SQLite unless `url` names another, that is closed when the present test ends. */
export async function temporaryStore(clock: Clock = systemClock, url?: string) {
  const store = await openStore({ dataDir: temporaryFolder(), url, clock, log: silentLog });
  onTestFinished(() => store.close());
  return store;
}

export async function temporaryLeases(store, clock: Clock = systemClock) {
  const leases = await openLeases({ store, peerAddr: '127.0.0.1:1', clock, log: silentLog });
  onTestFinished(() => leases.close());
  return leases;
}

/** Keeps events in `events`, for tests of those who write them. */
export function memoryAudit(): AuditSink & { events: AuditEvent[] } {
  const events: AuditEvent[] = [];
  return {
    events,
    commit: async (event) => void events.push(event),
    emit: (event) => events.push(event) > 0,
    drained: async () => {},
  };
}
