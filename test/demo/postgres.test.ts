import { cpSync } from 'node:fs';
import { dirname, join } from 'node:path';
import pg from 'pg';
import { expect, test } from 'vitest';
import { startPostgres } from '../../src/demo/postgres.js';
import { createAuthority } from '../../src/identity/x509.js';
import { programsOf, startTestPostgres } from '../support/postgres.js';
import { freePort, temporaryFolder } from '../support/processes.js';

test('the server keeps its data over a restart, and lets nobody in without a credential', async () => {
  const { cert } = await createAuthority('clients', Date.now());
  const server = await startTestPostgres({ clientAuthority: cert });
  try {
    await server.query('CREATE TABLE kept AS SELECT 7 AS n');
    await server.stop();
    await server.start();
    expect(await server.query('TABLE kept')).toEqual([{ n: 7 }]);
    const stranger = new pg.Client({ port: server.port, user: 'postgres', password: 'x', ssl: { ca: server.caCert } });
    await expect(stranger.connect()).rejects.toMatchObject({ code: '28P01' });
  } finally {
    await server.stop();
  }
});

test('the server starts when its programs and its folder lie under an owner-only folder', async () => {
  const folder = temporaryFolder();
  cpSync(dirname(programsOf(18)), join(folder, 'native'), { recursive: true, verbatimSymlinks: true });
  const server = await startPostgres({ folder, port: await freePort(), programs: join(folder, 'native/bin') });
  try {
    expect((await server.query('SHOW server_version'))[0]!.server_version).toMatch(/^18/);
  } finally {
    await server.stop();
  }
});
