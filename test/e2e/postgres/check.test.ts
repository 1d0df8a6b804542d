import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { createAuthority } from '../../../src/identity/x509.js';
import { type DbWorld, permitting, startDbWorld } from '../../support/db-world.js';
import { ADMIN_USER, startTestPostgres } from '../../support/postgres.js';
import { freePort } from '../../support/processes.js';

let world: DbWorld;

beforeAll(async () => {
  const hba = ['hostssl all app 127.0.0.1/32 scram-sha-256', 'hostssl closed all 127.0.0.1/32 reject'];
  world = await startDbWorld(18, { postgres: { hba } });
});
afterAll(() => world?.stop());

/** The failures of `db check` for a variant of the resource, as one text. */
async function failures(spec: object, dbName?: string) {
  await world.apply(world.resource('variant', {}, spec));
  const findings = await world.cluster.api.get<{ status: string }[]>('/v1/databases/variant/check', { dbName });
  return JSON.stringify(findings.filter(({ status }) => status === 'failed')).replaceAll('\\"', '"');
}

it('passes an enrolled database, and is not for everyone', async () => {
  const dev = await world.person('dev', permitting(['SELECT']));
  const { status, stdout } = await world.cluster.admin(['db', 'check', 'shop']);
  expect([status, stdout.split('\n').map((line) => line.split(/ {2,}/, 2).join(' '))]).toEqual([
    0,
    [
      'ok reachability',
      'ok TLS',
      'ok certificate login',
      'ok admin user',
      'ok objects in postgres',
      'ok objects in shop',
      '',
    ],
  ]);
  expect(await dev.run(['db', 'check', 'shop'])).toMatchObject({ status: 1, stdout: '' });
});

it('keeps a shared account from the admin user of another resource, before anyone was provisioned', async () => {
  await world.apply(world.postgres.resource('alias', {}, { uri: `127.0.0.1:${world.postgres.port}` }));
  const star = await world.person('star', { db_users: ['*'] }, {});
  await star.logIn('alias');
  await expect(star.connect({ service: 'alias', user: ADMIN_USER })).rejects.toThrow('managed by the proxy');
});

it('trusts an authority whose lines YAML has folded into one', async () => {
  expect(await failures({ tls: { ca_cert: world.postgres.caCert.replaceAll('\n', ' ') } })).toBe('[]');
});

it('names an address that does not answer, and a certificate that does not verify', async () => {
  expect(await failures({ uri: `127.0.0.1:${await freePort()}` })).toMatch(/reachability.*ECONNREFUSED/);
  expect(await failures({ tls: { ca_cert: world.postgres.caCert, server_name: 'other.test' } })).toMatch(
    /TLS.*other\.test/,
  );
  expect(
    await failures({ tls: { mode: 'verify-ca', ca_cert: world.postgres.caCert, server_name: 'other.test' } }),
  ).toBe('[]');
  expect(await failures({ tls: { ca_cert: (await createAuthority('other', Date.now())).cert } })).toMatch(
    /TLS.*ca_cert/,
  );
});

it('sends nothing of a user to a server that does not verify, or that wants a password', async () => {
  const ann = await world.person('ann', { db_users: ['app'] }, {});
  await ann.logIn('variant');
  await expect(ann.connect({ service: 'variant', user: 'app' })).rejects.toMatchObject({ code: '08006' });
  expect(world.postgres.log()).not.toContain('"app"');
  await expect(ann.connect({ user: 'app' })).rejects.toMatchObject({
    code: '28000',
    hint: expect.stringContaining('pg_hba.conf'),
  });
});

it('prints the settings for a server without TLS, and for one that does not trust the proxy', async () => {
  const plain = await startTestPostgres();
  onTestFinished(() => plain.stop());
  expect(await failures({ uri: plain.uri })).toMatch(/does not offer TLS.*ssl = on.*hostssl all all/);
  await plain.stop();
  await plain.start({ clientAuthority: (await createAuthority('other', Date.now())).cert });
  expect(await failures({ uri: plain.uri, tls: { mode: 'insecure' } })).toMatch(/certificate login.*ssl_ca_file/);
});

it('prints the pg_hba.conf line and the SQL that are missing', async () => {
  await world.sql('CREATE ROLE weak LOGIN; CREATE ROLE clerk');
  await world.person('rob', { db_roles: ['clerk', 'absent'] });
  expect(await failures({}, 'closed')).toContain('hostssl all all 0.0.0.0/0 cert');
  expect(await failures({ admin_user: { name: 'nobody' } })).toContain('CREATE ROLE "nobody" LOGIN CREATEROLE;');
  expect(await failures({ admin_user: { name: 'weak' } })).toContain('ALTER ROLE "weak" CREATEROLE;');
  expect(await failures({ admin_user: { name: ADMIN_USER, password_env: 'UNSET_PASSWORD' } })).toContain(
    'UNSET_PASSWORD is empty',
  );
  const roles = await failures({});
  expect(roles).toContain('CREATE ROLE "absent";');
  expect(roles).toContain(`GRANT "clerk" TO "${ADMIN_USER}" WITH ADMIN OPTION;`);
});
