import { printable } from '../../session/printable.js';
import { Refusal } from '../../session/refusal.js';
import type { DatabaseLogin, DatabaseLoginRequest, DatabaseLoginStep } from '../api/schemas/databases.js';
import { userClient } from './client.js';
import { type Home, writePrivateFile } from './home.js';
import { openBrowser } from './open-browser.js';
import { certificateFile, writeService } from './pg-service.js';
import { addressIn } from './save-login.js';
import { chunksOf, linesOf } from './streams.js';

/** A certificate with less left than this might expire on the way. */
export const TIME_TO_CONNECT_MS = 5_000;

export const databasePath = (name: string, what: string): string => `/v1/databases/${encodeURIComponent(name)}/${what}`;

/** Asks for a certificate, and sends the person to their passkey when one is due. */
export async function fetchCertificate(
  home: Home,
  name: string,
  request: DatabaseLoginRequest,
): Promise<DatabaseLogin> {
  const response = await userClient(home).stream(databasePath(name, 'login'), undefined, request);
  for await (const line of linesOf(chunksOf(response))) {
    const step: DatabaseLoginStep = JSON.parse(line);
    if (step.type === 'certificate') return step;
    if (step.type === 'refused')
      throw new Refusal('denied', step.code, step.message, step.hint ? { hint: step.hint } : {});
    process.stderr.write(`${printable(name)} requires a passkey. Verify yours here:\n  ${printable(step.link)}\n`);
    openBrowser(step.link);
  }
  throw new Refusal('unavailable', 'connection_lost', 'The server sent no certificate.', { hint: 'Try again.' });
}

/** Writes the certificate, and the service that uses it. */
export async function logInToDatabase(home: Home, name: string, request: DatabaseLoginRequest): Promise<DatabaseLogin> {
  const login = await fetchCertificate(home, name, request);
  const { host, port } = addressIn(home.profile.postgresAddr);
  const sslcert = certificateFile(home, name);
  writePrivateFile(sslcert, login.certificate);
  writeService(home, name, {
    host,
    port: String(port),
    user: login.dbUser,
    dbname: login.dbName,
    sslmode: 'verify-full',
    sslrootcert: home.path('tlsAuthorities'),
    sslcert,
    sslkey: home.path('tlsKey'),
  });
  return login;
}
