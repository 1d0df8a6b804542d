import { mkdirSync } from 'node:fs';
import type { Clock } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import { messageOf, Refusal } from '../../session/refusal.js';
import type { Engine } from './engine.js';
import { storeOn } from './engine-store.js';
import { lockDataFolder, openSqlite } from './sqlite.js';
import type { Store } from './store.js';

export interface StoreOptions {
  dataDir: string;
  /** `postgres://…` or `etcd://…`. Without one, SQLite in the data folder. */
  url?: string | undefined;
  clock: Clock;
  log: Log;
}

async function openEngine({ dataDir, url, clock }: StoreOptions): Promise<Engine> {
  if (url === undefined) return openSqlite(dataDir);
  if (/^postgres(ql)?:\/\//.test(url)) return (await import('./postgres.js')).openPostgres(url, clock);
  if (/^etcds?:\/\//.test(url)) return (await import('./etcd/engine.js')).openEtcd(url, clock);
  throw new Refusal('invalid', 'bad_store_url', 'storage.state must start with postgres://, etcd:// or etcds://.', {
    hint: 'Leave it out to use SQLite in the data folder.',
  });
}

/** Also takes the data folder for this process alone, with any engine, until the store is closed. */
export async function openStore(options: StoreOptions): Promise<Store> {
  mkdirSync(options.dataDir, { recursive: true, mode: 0o700 });
  const unlock = lockDataFolder(options.dataDir);
  let engine: Engine | undefined;
  try {
    engine = await openEngine(options);
    const store = await storeOn(engine, options.clock, options.log);
    let closing: Promise<void> | undefined;
    return { ...store, close: () => (closing ??= store.close().finally(unlock)) };
  } catch (cause) {
    await engine?.close();
    unlock();
    if (cause instanceof Refusal) throw cause;
    throw new Refusal('unavailable', 'store_unavailable', `Could not open the state store: ${messageOf(cause)}.`, {
      hint: options.url
        ? 'Check storage.state, that its server runs, and the rights of its user there.'
        : `Check ${options.dataDir} and its disk.`,
      cause,
    });
  }
}
