import type { Cancel, Clock } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import { Refusal } from '../../session/refusal.js';
import type { ImportRule } from '../policy/import-rule.js';
import type { AccessRequest } from '../policy/request.js';
import type { Role } from '../policy/role.js';
import type { Store } from '../store/store.js';
import { AUTH_PREFERENCE_NAME, type ClusterSettings } from './kinds/auth-preference.js';
import { type LockQuestion, lockOn, unreadable } from './locks.js';
import { IMPORT_ALL_OBJECTS, PRESET_ROLES } from './presets.js';
import { type Kind, publicName, type Resources, tokenName } from './resource.js';
import { DIRECTORY_PREFIX, type Table } from './stored.js';
import { createSubjects, type Subjects } from './subjects.js';
import { createTables, type Stored, type Tables } from './tables.js';
import { createWriter, type Writer } from './writer.js';

/** Every resource and access request, compiled and in memory, following the store. Look-ups never wait. */
export interface Directory extends Subjects, Writer {
  /** The view may be behind, because the store has not answered for a while. */
  readonly stale: boolean;
  /** Resolves once everything that any instance wrote before the call is in view. */
  sync(): Promise<void>;
  /** After each change, and when a request starts or ends or a user, role or lock expires. Returns how to stop. */
  onChange(listener: (changed: ReadonlySet<Table>) => void): () => void;
  /** Undefined too for one that is stored but cannot be read. */
  get<K extends Kind>(kind: K, name: string): Resources[K] | undefined;
  /** The same, with its `uid`, `created` and `revision`. */
  stored<K extends Kind>(kind: K, name: string): (Stored<K> & { revision: number }) | undefined;
  /** In order of name. */
  list<K extends Kind>(kind: K): Resources[K][];
  /** The stored resources that cannot be read, and why. */
  faults(kind: Kind): { name: string; fault: string }[];
  /** Only the secret itself finds a token here, never the hidden name that listings show. */
  token(secret: string): Resources['token'] | undefined;
  roles(): Map<string, Role>;
  /** Throws when one cannot be read, since its labels might have matched a deny. */
  importRules(): ImportRule[];
  /** The spec of `cluster_auth_preference`. Throws when it cannot be read. */
  settings(): ClusterSettings;
  request(id: string): AccessRequest | undefined;
  requests(): AccessRequest[];
  /** The refusal for a lock that applies. `subjectOf` has already asked about the user, the roles and the requests. */
  lockOn(question: LockQuestion): Refusal | undefined;
  close(): void;
}

const SUBJECT_TABLES: readonly Table[] = ['user', 'role', 'lock', 'access_request', 'void'];

async function createPresets(tables: Tables, writer: Writer): Promise<void> {
  const imports = tables.rows('db_object_import_rule').length === 0 ? [IMPORT_ALL_OBJECTS] : [];
  for (const preset of [...PRESET_ROLES, ...imports]) {
    await writer.apply([preset]).catch((error: unknown) => {
      if (!(error instanceof Refusal && error.code === 'already_exists')) throw error;
    });
  }
}

/** Also creates the preset roles that are missing, and `import_all_objects` when there is no import rule. */
export async function openDirectory({
  store,
  clock,
  log,
}: {
  store: Store;
  clock: Clock;
  log: Log;
}): Promise<Directory> {
  const tables = createTables(clock, log);
  const { forget, nextMoment, ...subjects } = createSubjects(tables, clock);
  const listeners = new Set<(changed: ReadonlySet<Table>) => void>();
  let cancelTimer: Cancel | undefined;

  function changed(which: ReadonlySet<Table>): void {
    if (SUBJECT_TABLES.some((table) => which.has(table))) {
      forget();
      cancelTimer?.();
      const wait = nextMoment() - clock.now();
      cancelTimer = Number.isFinite(wait) ? clock.after(wait, () => changed(new Set(SUBJECT_TABLES))) : undefined;
    }
    for (const listener of [...listeners]) {
      try {
        if (listeners.has(listener)) listener(which);
      } catch (err) {
        log.error({ err }, 'A listener to the directory failed');
      }
    }
  }

  const watch = await store.watch(DIRECTORY_PREFIX, (events) => changed(tables.take(events)));
  const writer = createWriter(store, tables, () => watch.sync(), clock);

  function close(): void {
    watch.close();
    cancelTimer?.();
    listeners.clear();
  }

  function stored<K extends Kind>(kind: K, name: string): (Stored<K> & { revision: number }) | undefined {
    const row = tables.row(kind, publicName(kind, name));
    return row?.value && { ...(row.value as Stored<K>), revision: row.revision };
  }

  await createPresets(tables, writer).catch((error: unknown) => {
    close();
    throw error;
  });

  return {
    ...subjects,
    ...writer,
    get stale() {
      return watch.stale;
    },
    sync: () => watch.sync(),
    onChange(listener) {
      listeners.add(listener);
      return () => void listeners.delete(listener);
    },
    stored,
    get: (kind, name) => stored(kind, name)?.resource,
    list: <K extends Kind>(kind: K) =>
      tables
        .rows(kind)
        .filter(({ value }) => value)
        .map(({ value }) => (value as Stored<K>).resource),
    faults: (kind) => tables.rows(kind).flatMap(({ name, fault }) => (fault === undefined ? [] : { name, fault })),
    token: (secret) => tables.row('token', tokenName(secret))?.value?.resource,
    roles: () => new Map(tables.rows('role').flatMap(({ name, value }) => (value ? [[name, value.compiled]] : []))),
    importRules: () =>
      tables.rows('db_object_import_rule').map((row) => {
        if (!row.value) throw unreadable('db_object_import_rule', row);
        return row.value.compiled;
      }),
    settings() {
      const row = tables.row('cluster_auth_preference', AUTH_PREFERENCE_NAME);
      if (row && !row.value) throw unreadable('cluster_auth_preference', row);
      return row?.value?.resource.spec ?? {};
    },
    request(id) {
      const request = tables.row('access_request', id)?.value;
      return request && subjects.unlessVoid(request);
    },
    requests: () => tables.rows('access_request').flatMap(({ value }) => (value ? subjects.unlessVoid(value) : [])),
    lockOn: (question) => lockOn(tables, question),
    close,
  };
}
