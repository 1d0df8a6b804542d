import type { Clock } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import { messageOf } from '../../session/refusal.js';
import { compileImportRule, type ImportRule } from '../policy/import-rule.js';
import type { AccessRequest } from '../policy/request.js';
import { compileRole, type Role } from '../policy/role.js';
import { compareText } from '../policy/values.js';
import type { Item, WatchEvent } from '../store/store.js';
import { gather } from './gather.js';
import { resourceFrom } from './parse.js';
import { isKind, type Kind, nameOf, type Resources } from './resource.js';
import { DIRECTORY_PREFIX, requestFormat, resourceFormat, type Table, voidFormat } from './stored.js';

export interface Stored<K extends Kind = Kind> {
  resource: Resources[K];
  /** Random. It stays through updates, so it tells a resource from an earlier one of the same name. */
  uid: string;
  created: number;
}

type Values = { [K in Kind]: Stored<K> } & {
  role: { compiled: Role };
  db_object_import_rule: { compiled: ImportRule };
  access_request: AccessRequest;
  void: { before: number };
};

/** Exactly one of `value` and `fault` is there. Whatever depends on a row with a fault is refused. */
export interface Row<T extends Table> {
  name: string;
  revision: number;
  expires: number | undefined;
  value: Values[T] | undefined;
  fault: string | undefined;
}

/** The parsed and compiled contents of the store. Rows that have expired are never given out. */
export interface Tables {
  row<T extends Table>(table: T, name: string): Row<T> | undefined;
  /** In order of name. */
  rows<T extends Table>(table: T): Row<T>[];
  /** Gives the tables that changed. */
  take(events: readonly WatchEvent[]): Set<Table>;
}

const isTable = (word: string): word is Table => isKind(word) || word === 'access_request' || word === 'void';

function decode(table: Table, name: string, text: string): Values[Table] {
  if (table === 'access_request') return requestFormat.decode(text);
  if (table === 'void') return voidFormat.decode(text);
  const { uid, created, resource: written } = resourceFormat.decode(text);
  const resource = resourceFrom(written, `${table}/${name}`);
  if (resource.kind !== table || nameOf(resource) !== name) throw new Error('It is stored under another name.');
  if (resource.kind === 'role') return { uid, created, resource, compiled: compileRole(resource) };
  if (resource.kind === 'db_object_import_rule')
    return { uid, created, resource, compiled: compileImportRule(resource) };
  return { uid, created, resource } as Values[Table];
}

export function createTables(clock: Clock, log: Log): Tables {
  const nodes = new Map<string, Row<Table>>();
  const contents = new Map<Table, Map<string, Row<Table>>>([['node', nodes]]);
  /** Nodes come by the thousand, so they are parsed in slices of time, or sooner when they are asked for. */
  const unparsed = new Map<string, Item>();
  const sorted = new Map<Table, Row<Table>[]>();

  function rowOf(table: Table, name: string, { value, revision, expires }: Item): Row<Table> {
    try {
      return { name, revision, expires, value: decode(table, name, value), fault: undefined };
    } catch (error) {
      // A JSON parser's message quotes the text, which may hold a secret.
      const fault = error instanceof SyntaxError ? 'It is not JSON.' : messageOf(error);
      log.error(
        { resource: `${table}/${name}`, fault },
        'A stored resource cannot be read; what depends on it is refused',
      );
      return { name, revision, expires, value: undefined, fault };
    }
  }

  function parseNode(name: string): undefined {
    const item = unparsed.get(name);
    if (!item) return;
    unparsed.delete(name);
    nodes.set(name, rowOf('node', name, item));
  }

  const isLive = ({ expires }: Row<Table>, now: number): boolean => expires === undefined || expires > now;

  return {
    row<T extends Table>(table: T, name: string) {
      if (table === 'node') parseNode(name);
      const row = contents.get(table)?.get(name);
      return row && isLive(row, clock.now()) ? (row as Row<T>) : undefined;
    },
    rows<T extends Table>(table: T) {
      if (table === 'node') for (const name of unparsed.keys()) parseNode(name);
      const all =
        sorted.get(table) ?? [...(contents.get(table)?.values() ?? [])].sort((a, b) => compareText(a.name, b.name));
      sorted.set(table, all);
      const now = clock.now();
      return all.filter((row) => isLive(row, now)) as Row<T>[];
    },
    take(events) {
      const changed = new Set<Table>();
      const arrived: string[] = [];
      for (const event of events) {
        const path = (event.op === 'put' ? event.item.key : event.key).slice(DIRECTORY_PREFIX.length);
        const [table, name] = [path.slice(0, path.indexOf('/')), path.slice(path.indexOf('/') + 1)];
        if (!isTable(table)) continue;
        const rows = contents.get(table) ?? new Map<string, Row<Table>>();
        contents.set(table, rows);
        if (event.op === 'delete') {
          rows.delete(name);
          if (table === 'node') unparsed.delete(name);
        } else if (table === 'node') {
          unparsed.set(name, event.item);
          arrived.push(name);
        } else rows.set(name, rowOf(table, name, event.item));
        sorted.delete(table);
        changed.add(table);
      }
      void gather(arrived, parseNode);
      return changed;
    },
  };
}
