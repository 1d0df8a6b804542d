import { generateKeyPairSync } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { onTestFinished } from 'vitest';
import { type Clock, systemClock } from '../../session/clock.js';
import type { AuditFilterQuery } from '../../src/api/schemas/audit.js';
import { openAuditLog } from '../../src/audit/audit-log.js';
import { filterOf } from '../../src/audit/filter.js';
import { auditFolder, listSegments } from '../../src/audit/segments.js';
import { silentLog, temporaryFolder, temporaryStore } from './store.js';

/** Real timers, on a date that a test can move forward. */
export function skippingClock(): Clock & { skip(ms: number): void } {
  let ahead = 0;
  const skip = (ms: number) => {
    ahead += ms;
  };
  return { ...systemClock, now: () => Date.now() + ahead, skip };
}

/** A store, a key and a data folder, on which `open` starts one run after another: `run1`, `run2`, … */
export async function auditWorld(shared: Record<string, unknown> = {}) {
  const clock = skippingClock();
  const store = await temporaryStore(clock);
  const dataDir = temporaryFolder();
  const signingKey = generateKeyPairSync('ed25519').privateKey;
  let runs = 0;
  return {
    clock,
    store,
    dataDir,
    signingKey,
    async open(options: Record<string, unknown> = {}) {
      const instance = `run${++runs}`;
      const audit = await openAuditLog({
        dataDir,
        store,
        instance,
        signingKey,
        clock,
        log: silentLog,
        ...shared,
        ...options,
      });
      onTestFinished(() => audit.close());
      return audit;
    },
  };
}

export const search = (query: AuditFilterQuery = {}) => ({ filter: filterOf(query), visible: () => true });

export async function listed(audit, query: AuditFilterQuery = {}) {
  const records = [];
  for await (const batch of await audit.events(search(query))) records.push(...batch);
  return records;
}

export const numbered = (n: number, fields = {}) => ({ event: 'exec', code: 'T3002I', user: 'alice', n, ...fields });

export const segmentPaths = (dataDir: string) => listSegments(auditFolder(dataDir)).map(({ path }) => path);

export function editLines(path: string, edit: (lines: string[]) => string[]): void {
  const lines = edit(readFileSync(path, 'utf8').trimEnd().split('\n'));
  writeFileSync(path, lines.map((line) => `${line}\n`).join(''));
}
