import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Clock } from '../../session/clock.js';
import { Refusal } from '../../session/refusal.js';
import type { Change, Condition, Store } from '../store/store.js';
import { createTurns } from '../store/turns.js';
import { gather } from './gather.js';
import { resourceFrom } from './parse.js';
import { requireRoles, requireUnheld, withKeptSecrets } from './references.js';
import { expiryOf, type Kind, nameOf, publicName, type Resource, type Resources } from './resource.js';
import { keyOf, resourceFormat, voidFormat } from './stored.js';
import type { Tables } from './tables.js';

/** Each retry means that another writer succeeded. */
const MOST_ATTEMPTS = 100;

export interface Written {
  kind: Kind;
  /** Never a token's secret. */
  name: string;
  outcome: 'created' | 'updated' | 'unchanged' | 'deleted';
  /** Undefined after a deletion. */
  resource: Resource | undefined;
  /** Undefined after a creation, or when what was stored could not be read. */
  previous: Resource | undefined;
}

export interface WriteOptions {
  /** Runs on each change before anything is written, and throws to refuse them all. */
  guard?: ((change: Written) => void) | undefined;
}

/** When one of these resolves, the local directory shows the change. None of them writes an audit event. */
export interface Writer {
  /** Checks and writes all of the resources, or none. Without `force`, one that exists is refused. */
  apply(resources: readonly unknown[], options?: WriteOptions & { force?: boolean }): Promise<Written[]>;
  /** Compare-and-swap. `next` may run again, may throw, and gives undefined to change nothing. */
  update<K extends Kind>(
    kind: K,
    name: string,
    next: (present: Resources[K] | undefined) => Resources[K] | undefined,
    options?: WriteOptions,
  ): Promise<Written | undefined>;
  /** Removing a user also voids their credentials. A role that is held is refused. */
  remove(kind: Kind, name: string, options?: WriteOptions): Promise<Written>;
  /** From now on, every certificate, browser session and access request that the user has so far is void. */
  voidCredentials(user: string): Promise<void>;
}

interface Plan<T> {
  result: T;
  changes: Change[];
  conditions: Condition[];
}

export function notFound(kind: Kind, name: string): Refusal {
  return new Refusal('not_found', 'no_such_resource', `There is no ${kind}/${name}.`, {
    hint: `Run "chaperone get ${kind}" to list them.`,
  });
}

export function createWriter(store: Store, tables: Tables, sync: () => Promise<void>, clock: Clock): Writer {
  // Turns spare this instance its own retries; the conditions are what keep several instances right.
  const inTurn = createTurns();
  const storedAs = (kind: Kind, name: string): Resource | undefined => tables.row(kind, name)?.value?.resource;
  const unchanged = (kind: Kind, name: string): Condition => ({
    key: keyOf(kind, name),
    revision: tables.row(kind, name)?.revision ?? 0,
  });

  function voiding(user: string): Change {
    // A credential that was issued in this very millisecond is void too.
    return { op: 'put', key: keyOf('void', user), value: voidFormat.encode({ before: clock.now() + 1 }) };
  }

  async function transact<T>(plan: () => Plan<T> | Promise<Plan<T>>): Promise<T> {
    for (let attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
      await sync();
      const { result, changes, conditions } = await plan();
      if (changes.length === 0) return result;
      if (!(await store.commit(changes, conditions))) continue;
      // It is written. A view that cannot catch up now will do so by itself, and says that it is stale.
      await sync().catch(() => {});
      return result;
    }
    throw new Refusal('conflict', 'changed_meanwhile', 'Too many changes were made at the same moment.', {
      hint: 'Try again.',
    });
  }

  function changeFor(written: Resource): Written & { resource: Resource } {
    const [kind, name] = [written.kind, nameOf(written)];
    const previous = storedAs(kind, name);
    const resource = withKeptSecrets(written, previous);
    if ((expiryOf(resource) ?? Number.POSITIVE_INFINITY) <= clock.now()) {
      throw new Refusal('invalid', 'already_expired', `${kind}/${name} expires in the past.`, {
        hint: 'Give a later time, or none.',
      });
    }
    const isSame = isDeepStrictEqual(resource, previous);
    const outcome = isSame ? 'unchanged' : tables.row(kind, name) ? 'updated' : 'created';
    return { kind, name, outcome, resource, previous };
  }

  function put({ kind, name, resource }: Written & { resource: Resource }): Change {
    const { uid = randomUUID(), created = clock.now() } = tables.row(kind, name)?.value ?? {};
    const value = resourceFormat.encode({ uid, created, resource });
    return { op: 'put', key: keyOf(kind, name), value, expires: expiryOf(resource) };
  }

  /** It never waits, so that its condition names the very revision that the guard saw. */
  function planWrite(resource: Resource, { guard }: WriteOptions): Plan<Written> {
    const result = changeFor(resource);
    guard?.(result);
    if (result.outcome === 'unchanged') return { result, changes: [], conditions: [] };
    return { result, changes: [put(result)], conditions: [unchanged(result.kind, result.name)] };
  }

  function refuseExisting(changes: readonly Written[]): void {
    const [first, ...others] = changes.filter(({ outcome }) => outcome !== 'created');
    if (!first) return;
    const subject = others.length > 0 ? `and ${others.length} more already exist` : 'already exists';
    throw new Refusal('conflict', 'already_exists', `${first.kind}/${first.name} ${subject}. Nothing was changed.`, {
      hint: 'Add --force to replace what exists.',
    });
  }

  return {
    async apply(values, options = {}) {
      const resources = await gather(values.entries(), ([index, value]) =>
        resourceFrom(value, `resource ${index + 1}`),
      );
      const seen = new Set<string>();
      for (const id of resources.map((resource) => `${resource.kind}/${nameOf(resource)}`)) {
        if (seen.has(id)) throw new Refusal('invalid', 'duplicate_resource', `${id} is given twice.`);
        seen.add(id);
      }
      return transact(async () => {
        const plans = await gather(resources, (resource) => planWrite(resource, options));
        requireRoles(tables, resources);
        const result = plans.map((plan) => plan.result);
        if (!options.force) refuseExisting(result);
        return {
          result,
          changes: plans.flatMap(({ changes }) => changes),
          conditions: plans.flatMap(({ conditions }) => conditions),
        };
      });
    },

    update: (kind, written, next, options = {}) =>
      inTurn(keyOf(kind, written), () =>
        transact<Written | undefined>(() => {
          const name = publicName(kind, written);
          const value = next(storedAs(kind, name) as Resources[typeof kind] | undefined);
          if (!value) return { result: undefined, changes: [], conditions: [] };
          const resource = resourceFrom(value, `${kind}/${name}`);
          if (resource.kind !== kind || nameOf(resource) !== name) {
            throw new Refusal('invalid', 'renamed', `The kind and the name must stay ${kind}/${name}.`, {
              hint: 'Create the new one, and remove the old one.',
            });
          }
          const plan = planWrite(resource, options);
          requireRoles(tables, [resource]);
          return plan;
        }),
      ),

    remove: (kind, written, { guard } = {}) =>
      transact(() => {
        const name = publicName(kind, written);
        const result: Written = { kind, name, outcome: 'deleted', resource: undefined, previous: storedAs(kind, name) };
        guard?.(result);
        if (!tables.row(kind, name)) throw notFound(kind, name);
        if (kind === 'role') requireUnheld(tables, name, clock.now());
        const removal: Change = { op: 'delete', key: keyOf(kind, name) };
        return {
          result,
          changes: kind === 'user' ? [removal, voiding(name)] : [removal],
          conditions: [unchanged(kind, name)],
        };
      }),

    voidCredentials: (user) => transact(() => ({ result: undefined, changes: [voiding(user)], conditions: [] })),
  };
}
