import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { Refusal } from '../../session/refusal.js';
import type { Login } from '../api/schemas/login.js';
import type { Invited } from '../api/schemas/users.js';
import { type Client, connect } from '../cli/client.js';
import { writePrivateFile } from '../cli/home.js';
import { shellWord } from '../cli/output.js';
import { generateClientKeys, ownCommand, publicKeysOf, saveLogin } from '../cli/save-login.js';
import { resolveConfig } from '../server/config.js';
import { createLog } from '../server/logger.js';
import { startServer } from '../server/server.js';
import { freePort } from './free-port.js';
import { guide } from './guide.js';
import { type PostgresServer, startPostgres } from './postgres.js';
import { DATABASE, PEOPLE, SERVER_SQL, sampleResources, TABLES_SQL } from './samples.js';
import { startSshTarget } from './ssh-target.js';

const USUAL_PORT = 3080;

async function usualPortIfFree(): Promise<number> {
  const probe = createServer().listen(USUAL_PORT, '127.0.0.1');
  try {
    await once(probe, 'listening');
    await once(probe.close(), 'close');
    return USUAL_PORT;
  } catch {
    return freePort();
  }
}

/** `env` makes a terminal that person's: `chaperone` on the PATH, with their home. */
async function writeHome(admin: Client, folder: string, user: string): Promise<void> {
  const home = join(folder, user);
  const keys = generateClientKeys();
  const { login } = await admin.post<{ login: Login }>('/v1/certificates', { user, keys: publicKeysOf(keys) });
  saveLogin(home, login, keys);
  const lines = [
    `export CHAPERONE_HOME=${shellWord(home)}`,
    `export PGSERVICEFILE=${shellWord(join(home, 'pg_service.conf'))}`,
    `export PATH=${shellWord(join(folder, 'bin'))}:"$PATH"`,
  ];
  writePrivateFile(join(home, 'env'), `${lines.join('\n')}\n`);
}

function writeLauncher(folder: string): void {
  const launcher = join(folder, 'bin', 'chaperone');
  writePrivateFile(launcher, `#!/bin/sh\nexec ${ownCommand().map(shellWord).join(' ')} "$@"\n`);
  chmodSync(launcher, 0o700);
}

/** Undefined for someone who registered a passkey in an earlier run on the same folder. */
async function invite(admin: Client, user: string): Promise<string | undefined> {
  try {
    return (await admin.post<Invited>(`/v1/users/${user}/invite`)).link;
  } catch (error) {
    if (error instanceof Refusal && error.code === 'has_passkey') return undefined;
    throw error;
  }
}

async function loadSamples(postgres: PostgresServer): Promise<void> {
  for (const statement of SERVER_SQL) await postgres.query(statement);
  await postgres.query(TABLES_SQL, { database: DATABASE });
}

/** Runs a whole cluster on loopback until `stopping` aborts. */
export async function runDemo(
  options: { dir?: string | undefined; port?: number | undefined },
  stopping: AbortSignal,
): Promise<void> {
  const temporary = options.dir === undefined;
  const folder = options.dir === undefined ? mkdtempSync(join(tmpdir(), 'chaperone-')) : resolve(options.dir);
  const targets: { stop(): Promise<void> }[] = [];
  let stopServer = async (): Promise<void> => {};
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    process.stderr.write('Starting the proxy, an SSH server and PostgreSQL…\n\n');
    const port = options.port || (await usualPortIfFree());
    const settings = resolveConfig({
      cluster_name: 'demo',
      data_dir: join(folder, 'data'),
      listen: { host: '127.0.0.1', port },
    });
    // Browsers allow passkeys on http://localhost, and not under a certificate that they do not trust.
    const config = { ...settings, webOrigin: new URL(`http://localhost:${port}`).origin };
    stopServer = (await startServer(config, createLog('info', join(folder, 'chaperone.log')))).stop;
    const admin = connect(config);
    const exported = async (type: string): Promise<string> =>
      (await admin.get<{ text: string }>(`/v1/authorities/${type}`)).text;

    const sshd = await startSshTarget({
      folder: join(folder, 'web-1'),
      port: await freePort(),
      authority: await exported('ssh-target'),
    });
    targets.push(sshd);
    const postgres = await startPostgres({
      folder: join(folder, 'postgres'),
      port: await freePort(),
      clientAuthority: await exported('db-client'),
    });
    targets.push(postgres);
    if (postgres.fresh) await loadSamples(postgres);

    await admin.post('/v1/resources', { resources: sampleResources(sshd, postgres), force: true });
    writeLauncher(folder);
    for (const user of Object.keys(PEOPLE)) await writeHome(admin, folder, user);
    const invitations = {
      bob: (await invite(admin, 'bob')) ?? config.webOrigin,
      erin: (await invite(admin, 'erin')) ?? config.webOrigin,
    };
    const hasPsql = spawnSync('psql', ['--version']).status === 0;
    process.stdout.write(
      guide({ folder, temporary, webOrigin: config.webOrigin, login: sshd.login, invitations, hasPsql }),
    );
    if (!stopping.aborted) await once(stopping, 'abort');
    process.stderr.write('\nStopping…\n');
  } finally {
    // The proxy goes first, so that it can still revoke what it has granted.
    await stopServer();
    await Promise.all(targets.map((target) => target.stop()));
    if (temporary) rmSync(folder, { recursive: true, force: true });
  }
}
