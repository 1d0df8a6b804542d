import { Refusal } from '../../session/refusal.js';
import type { DatabaseRow } from '../api/schemas/resources.js';
import { userClient } from './client.js';
import { logInToDatabase } from './db-login.js';
import type { Home } from './home.js';
import { forgetDatabases, readService } from './pg-service.js';

async function renewed(home: Home, name: string): Promise<boolean> {
  const service = readService(home, name);
  try {
    await logInToDatabase(home, name, { dbUser: service.get('user'), dbName: service.get('dbname') });
    return true;
  } catch (error) {
    if (error instanceof Refusal) return false;
    throw error;
  }
}

/**
 * A database certificate names the requests that were assumed when it was made, so each is replaced when those change.
 * Gives the databases that were logged out instead: those now out of reach, and those that need a passkey.
 */
export async function renewDatabaseLogins(home: Home): Promise<string[]> {
  const names = forgetDatabases(home);
  if (names.length === 0) return [];
  const rows = await userClient(home).get<DatabaseRow[]>('/v1/databases');
  const loggedOut: string[] = [];
  for (const name of names) {
    const isRenewable = rows.some((row) => row.name === name && !row.mfa);
    if (!(isRenewable && (await renewed(home, name)))) loggedOut.push(name);
  }
  return loggedOut;
}
