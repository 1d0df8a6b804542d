import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import type { HostUser } from '../../proxy/target.js';
import type { Clock } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import { createAccount, deleteAccount, findAccount, hostRefusal, setGroups, setSudoers } from './host-accounts.js';
import { stateFile } from './state-file.js';

/** An account cannot be removed while a process of its own still runs, so removal is tried again. */
const SWEEP_INTERVAL_MS = 5000;

const Ledger = z.object({
  version: z.literal(1),
  accounts: z.array(
    z.object({
      login: z.string(),
      /** Written into the account's comment. An account is ours only if it bears this, whatever its name and id. */
      mark: z.string(),
      uid: z.number().optional(),
      /** Once kept, always kept: a later `insecure-drop` must not delete someone's files. */
      keep: z.boolean(),
      /** It may have groups or sudo rights. Set before they are given, and cleared after they are taken. */
      active: z.boolean(),
    }),
  ),
});

type Entry = z.infer<typeof Ledger>['accounts'][number];

export interface HostUsers {
  /** Makes the account ready, unless it is someone else's. Gives the function to call when the connection has closed. */
  acquire(wanted: HostUser): Promise<() => void>;
  stop(): Promise<void>;
}

export function openHostUsers(folder: string, { clock, log }: { clock: Clock; log: Log }): HostUsers {
  const file = stateFile(folder, 'host-users.json', Ledger);
  const entries = new Map(file.read()?.accounts.map((entry) => [entry.login, entry]));
  const inUse = new Map<string, { rights: string; connections: number }>();
  let queue: Promise<unknown> = Promise.resolve();
  let sweeping = false;

  /** The account tools lock the same files, so one change runs at a time. */
  function inTurn<T>(work: () => Promise<T>): Promise<T> {
    const turn = queue.then(work);
    queue = turn.catch(() => {});
    return turn;
  }

  function record(login: string, entry: Entry | undefined): void {
    if (entry) entries.set(login, entry);
    else entries.delete(login);
    file.write({ version: 1, accounts: [...entries.values()] });
  }

  /** Undefined when the login is an account that we did not create. */
  async function ownAccount(login: string, keep: boolean): Promise<Entry | undefined> {
    const [known, existing] = [entries.get(login), await findAccount(login)];
    if (existing) return known && existing.comment.startsWith(known.mark) ? { ...known, uid: existing.uid } : undefined;
    if (known) await retire(known);
    const entry = { login, mark: `Chaperone ${randomUUID()}`, keep, active: true };
    record(login, entry);
    await createAccount(login, entry.mark);
    log.info({ login }, 'created a host account');
    return { ...entry, uid: (await findAccount(login))?.uid };
  }

  async function retire(entry: Entry): Promise<void> {
    const { login } = entry;
    if (entry.uid !== undefined) await setSudoers(entry.uid, []);
    if (!(await findAccount(login))?.comment.startsWith(entry.mark)) return record(login, undefined);
    if (entry.active) {
      await setGroups(login, []);
      record(login, { ...entry, active: false });
    }
    if (entry.keep) return;
    await deleteAccount(login);
    record(login, undefined);
    log.info({ login }, 'removed a host account');
  }

  async function sweep(): Promise<void> {
    for (const entry of [...entries.values()]) {
      if (inUse.has(entry.login) || (entry.keep && !entry.active)) continue;
      await retire(entry).catch((err: unknown) =>
        log.debug({ err, login: entry.login }, 'a host account is not retired yet'),
      );
    }
  }

  async function prepare({ login, mode, groups, sudoers }: HostUser): Promise<boolean> {
    const rights = JSON.stringify([groups.toSorted(), sudoers]);
    const use = inUse.get(login) ?? { rights, connections: 0 };
    if (use.rights !== rights)
      throw hostRefusal(
        `The account ${login} is in use with other groups or sudo rights.`,
        'Wait until its connections have closed, or use a login of your own.',
      );
    const entry = await ownAccount(login, mode === 'keep');
    if (entry?.uid === undefined) return false;
    record(login, { ...entry, keep: entry.keep || mode === 'keep', active: true });
    if (use.connections === 0) {
      await setSudoers(entry.uid, sudoers);
      await setGroups(login, groups);
    }
    inUse.set(login, { rights, connections: use.connections + 1 });
    return true;
  }

  async function release(login: string): Promise<void> {
    const use = inUse.get(login);
    if (use && --use.connections === 0) inUse.delete(login);
    await sweep();
  }

  const sweepSoon = (): void => {
    if (sweeping) return;
    sweeping = true;
    void inTurn(sweep).finally(() => {
      sweeping = false;
    });
  };
  sweepSoon();
  const stopSweeping = clock.every(SWEEP_INTERVAL_MS, sweepSoon);

  return {
    acquire: (wanted) =>
      inTurn(async () => {
        try {
          return (await prepare(wanted)) ? () => void inTurn(() => release(wanted.login)) : () => {};
        } catch (error) {
          await sweep();
          throw error;
        }
      }),
    stop() {
      stopSweeping();
      return inTurn(() => {
        inUse.clear();
        return sweep();
      });
    },
  };
}
