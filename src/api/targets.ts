import { z } from 'zod';
import { choicesOn, rolesReaching } from '../policy/database.js';
import { loginsForListing } from '../policy/label-reuse.js';
import { targetFilter } from '../policy/listing.js';
import { requiresMfa } from '../policy/options.js';
import type { Subject } from '../policy/subject.js';
import type { Directory } from '../resources/directory.js';
import { gather } from '../resources/gather.js';
import type { Caller, Routes } from './routes.js';
import { DatabaseRow, NodeRow, TargetQuery } from './schemas/resources.js';

/** Without a subject, every node. */
export function nodeRows(
  directory: Directory,
  subject: Subject | undefined,
  wanted: TargetQuery,
  signal?: AbortSignal,
): Promise<NodeRow[]> {
  const matches = targetFilter(wanted);
  const loginsOn = subject && loginsForListing(subject);
  return gather(
    directory.list('node'),
    (node) => {
      const logins = loginsOn?.(node) ?? [];
      if ((subject && logins.length === 0) || !matches(node)) return undefined;
      const { name, description = '', labels = {} } = node.metadata;
      return { name, description, labels, addr: node.spec.agent ? '' : node.spec.addr, logins };
    },
    signal,
  );
}

/** Without a subject, every database. */
export function databaseRows(
  directory: Directory,
  subject: Subject | undefined,
  wanted: TargetQuery,
  signal?: AbortSignal,
): Promise<DatabaseRow[]> {
  const matches = targetFilter(wanted);
  const settings = directory.settings();
  return gather(
    directory.list('db'),
    (db) => {
      const choices = subject ? choicesOn(subject, db) : { users: [], names: [], dbRoles: [] };
      if (!choices || !matches(db)) return undefined;
      const { name, description = '', labels = {} } = db.metadata;
      const mfa = requiresMfa(subject ? rolesReaching(subject, db) : [], settings);
      const { protocol, uri } = db.spec;
      return { name, description, labels, protocol, uri, ...choices, dbRoles: [...choices.dbRoles], mfa };
    },
    signal,
  );
}

export function targetRoutes({ routes, directory }: { routes: Routes; directory: Directory }): void {
  const subjectOf = (caller: Caller): Subject | undefined =>
    caller.kind === 'user' ? directory.subjectOf(caller.identity) : undefined;
  const listing = { method: 'GET', auth: 'caller', query: TargetQuery } as const;

  routes.json(
    { ...listing, path: '/v1/nodes', summary: 'List the nodes that the caller can reach.', response: z.array(NodeRow) },
    ({ caller, query, signal }) => nodeRows(directory, subjectOf(caller), query, signal),
  );
  routes.json(
    {
      ...listing,
      path: '/v1/databases',
      summary: 'List the databases that the caller can reach.',
      response: z.array(DatabaseRow),
    },
    ({ caller, query, signal }) => databaseRows(directory, subjectOf(caller), query, signal),
  );
}
