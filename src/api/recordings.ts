import { z } from 'zod';
import { formatAddress } from '../../session/address.js';
import { Refusal } from '../../session/refusal.js';
import { RECORDING_READ } from '../audit/recordings/events.js';
import type { RuleContext } from '../policy/rules.js';
import type { AuditParts } from './audit.js';
import { rightsOf } from './rights.js';
import type { Caller } from './routes.js';
import {
  type Recording,
  recordingPageQuerySchema,
  recordingPageSchema,
  recordingSchema,
} from './schemas/recordings.js';

const params = z.object({ id: z.string() });

function contextOf({ id, user, participants, login, target }: Recording): RuleContext {
  return { session: { id, kind: 'ssh', state: 'ended', user, participants, login, target } };
}

export function recordingRoutes({ routes, directory, audit, recordings }: AuditParts): void {
  /** One that the caller may not read looks like one that does not exist. */
  async function readable(caller: Caller, id: string): Promise<Recording> {
    const allowed = rightsOf(directory, caller).rows('session', 'read');
    const recording = await recordings.get(id);
    if (recording && allowed(contextOf(recording))) return recording;
    throw new Refusal('not_found', 'recording_not_found', `There is no recording ${id} that you may read.`, {
      hint: 'A session is listed by "chaperone recordings ls" once it has ended.',
    });
  }

  routes.json(
    {
      method: 'GET',
      path: '/v1/recordings',
      summary: 'Lists recordings, newest first, a page at a time.',
      auth: 'caller',
      query: recordingPageQuerySchema,
      response: recordingPageSchema,
    },
    ({ caller, query }) => {
      const allowed = rightsOf(directory, caller).rows('session', 'list');
      return recordings.page({ filter: query, visible: (row) => allowed(contextOf(row)) }, query.limit, query.cursor);
    },
  );

  routes.json(
    {
      method: 'GET',
      path: '/v1/recordings/:id',
      summary: 'Describes one recording.',
      auth: 'caller',
      params,
      response: recordingSchema,
    },
    ({ caller, params: { id } }) => readable(caller, id),
  );

  routes.stream(
    {
      method: 'GET',
      path: '/v1/recordings/:id/cast',
      summary: 'Gives a recording as asciicast v2. Each reading is audited.',
      auth: 'caller',
      params,
      contentType: 'application/x-asciicast',
    },
    async ({ caller, client, params: { id } }) => {
      await readable(caller, id);
      await audit.commit({ ...RECORDING_READ, user: caller.name, sid: id, 'addr.remote': formatAddress(client) });
      return recordings.read(id);
    },
  );
}
