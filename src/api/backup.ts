import { Readable } from 'node:stream';
import type { AuditSink } from '../../session/audit-sink.js';
import type { Clock } from '../../session/clock.js';
import { Refusal } from '../../session/refusal.js';
import { backupLines, lastingItems } from '../store/backup.js';
import type { Store } from '../store/store.js';
import type { Routes } from './routes.js';

export interface BackupParts {
  routes: Routes;
  store: Store;
  audit: AuditSink;
  clock: Clock;
}

export function backupRoutes({ routes, store, audit, clock }: BackupParts): void {
  routes.stream(
    {
      method: 'POST',
      path: '/v1/backup',
      summary: "Gives the whole state, the authorities' keys included. For the local administrator alone.",
      auth: 'caller',
      contentType: 'application/x-ndjson',
    },
    async ({ caller }) => {
      if (caller.kind !== 'admin') {
        throw new Refusal('denied', 'needs_local_admin', "A backup holds the cluster's keys, so no role allows one.", {
          hint: 'Run this on the server, with --data-dir.',
        });
      }
      const entries = await lastingItems(store);
      await audit.commit({ event: 'state.backup', code: 'CST00I', user: caller.name, items: entries.length });
      return Readable.from(backupLines({ created: new Date(clock.now()).toISOString(), entries }));
    },
  );
}
