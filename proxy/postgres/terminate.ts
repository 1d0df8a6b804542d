import type { Clock } from '../../session/clock.js';
import { type Admin, quote } from './admin.js';

const BACKEND_EXIT_MS = 5_000;
const BACKEND_POLL_MS = 20;

const BACKENDS = `SELECT pid FROM pg_stat_activity WHERE usename = $1 AND pid <> pg_backend_pid()
  AND ($2::oid IS NULL OR datid = $2) AND ($3::text IS NULL OR application_name = $3) AND ($4::int IS NULL OR pid = $4)`;

/** Those of one account that meet every condition given. */
export interface Backends {
  user: string;
  databaseOid?: number | undefined;
  application?: string | undefined;
  pid?: number | undefined;
}

/**
 * Ends backends, and waits until they are gone and their locks with them. False if there were none. It acts as their
 * own account, which any role may do to itself, so that nobody needs pg_signal_backend.
 */
export async function terminateBackends(
  admin: Admin,
  clock: Clock,
  { user, databaseOid, application, pid }: Backends,
): Promise<boolean> {
  const deadline = clock.now() + BACKEND_EXIT_MS;
  for (let round = 0; ; round++) {
    const found = await admin.rows<{ pid: number }>(BACKENDS, [user, databaseOid, application, pid]);
    if (found.length === 0) return round > 0;
    if (clock.now() > deadline) throw new Error(`the backends of ${user} did not end`);
    await admin.run([
      `SET LOCAL ROLE ${quote(user)}`,
      ...found.map((each) => `SELECT pg_terminate_backend(${each.pid})`),
    ]);
    await new Promise<void>((wake) => clock.after(BACKEND_POLL_MS, wake));
  }
}
