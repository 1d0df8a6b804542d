import { Readable } from 'node:stream';
import type { Clock } from '../../session/clock.js';
import type { AuditLog } from '../audit/audit-log.js';
import { filterOf } from '../audit/filter.js';
import type { Recordings } from '../audit/recordings/recordings.js';
import type { Directory } from '../resources/directory.js';
import { rightsOf } from './rights.js';
import type { Caller, Routes } from './routes.js';
import {
  type AuditRecord,
  auditPageQuerySchema,
  auditPageSchema,
  auditRecordSchema,
  auditStreamQuerySchema,
  checkpointExportSchema,
  verifyReportSchema,
  verifyRequestSchema,
} from './schemas/audit.js';
import { slowJson } from './slow-json.js';

/** An exported checkpoint takes about 300 bytes for each start of an instance. */
const MOST_CHECKPOINT_BYTES = 16 * 1024 * 1024;

export interface AuditParts {
  routes: Routes;
  directory: Directory;
  audit: AuditLog;
  recordings: Recordings;
  clock: Clock;
}

export function auditRoutes({ routes, directory, audit, recordings, clock }: AuditParts): void {
  function visibleTo(caller: Caller): (record: AuditRecord) => boolean {
    const allowed = rightsOf(directory, caller).rows('event', 'list');
    return (record) => allowed({ resource: { kind: 'event', metadata: { name: record.event }, spec: record } });
  }

  routes.json(
    {
      method: 'GET',
      path: '/v1/audit/events',
      summary: 'Lists audit events, newest first, a page at a time.',
      auth: 'caller',
      query: auditPageQuerySchema,
      response: auditPageSchema,
    },
    ({ caller, query }) =>
      audit.page({ filter: filterOf(query), visible: visibleTo(caller) }, query.limit, query.cursor),
  );

  routes.stream(
    {
      method: 'GET',
      path: '/v1/audit/stream',
      summary: 'Streams audit events, oldest first, and with `follow` those that come later.',
      auth: 'caller',
      query: auditStreamQuerySchema,
      contentType: 'application/x-ndjson',
      item: auditRecordSchema,
    },
    async ({ caller, query, signal }) => {
      visibleTo(caller);
      const search = { filter: filterOf(query), visible: () => true };
      const batches = await audit.events(search, query.follow ? signal : undefined);
      async function* lines(): AsyncGenerator<string> {
        for await (const batch of batches) {
          signal.throwIfAborted();
          // Rules are read again for each batch, since a follower may outlast its role.
          const shown = batch.filter(visibleTo(caller));
          if (shown.length > 0) yield shown.map((record) => `${JSON.stringify(record)}\n`).join('');
        }
      }
      return Readable.from(lines(), { objectMode: false });
    },
  );

  routes.stream(
    {
      method: 'POST',
      path: '/v1/audit/verify',
      summary: 'Checks the whole audit log and the recordings, and an exported checkpoint if one is given.',
      auth: 'caller',
      body: verifyRequestSchema,
      bodyLimit: MOST_CHECKPOINT_BYTES,
      contentType: 'application/json',
      item: verifyReportSchema,
    },
    async ({ caller, body, signal }) => {
      rightsOf(directory, caller).require('event', 'read');
      await recordings.settled();
      const exported = body.checkpoint?.checkpoints;
      return slowJson(audit.verify({ exported, recordings: recordings.location, signal }), clock);
    },
  );

  routes.json(
    {
      method: 'POST',
      path: '/v1/audit/checkpoint',
      summary: 'Signs the present state of the audit log, to be kept elsewhere.',
      auth: 'caller',
      response: checkpointExportSchema,
    },
    ({ caller }) => {
      rightsOf(directory, caller).require('event', 'read');
      return audit.exportCheckpoint();
    },
  );
}
