import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { type DbWorld, KEEP, permitting, role, startDbWorld } from '../../support/db-world.js';
import { ADMIN_USER, VERSIONS } from '../../support/postgres.js';
import { outputOf, temporaryFolder } from '../../support/processes.js';

const READ_ORDERS = permitting(['SELECT'], { name: 'orders' });

describe.each(VERSIONS)('provisioning on PostgreSQL %i', (version) => {
  let world: DbWorld;
  const exists = async (name: string) =>
    (await world.sql('SELECT FROM pg_roles WHERE rolname = $1', 'postgres', [name])).length > 0;

  beforeAll(async () => {
    const hba = ['hostssl managed all 127.0.0.1/32 scram-sha-256'];
    world = await startDbWorld(version, { postgres: { hba } });
    await world.sql('CREATE DATABASE annex OWNER owner');
    await world.sql('CREATE TABLE orders (id int); ALTER TABLE orders OWNER TO owner', 'annex');
  });
  afterAll(() => world?.stop());

  it('lets INSERT alone fill a serial column in another schema, and audits what it did', async () => {
    const ivy = await world.person('ivy', permitting(['INSERT'], { schema: 'sales' }));
    const result = await ivy.psql([`INSERT INTO sales.leads (name) VALUES ('x')`, 'TABLE sales.leads']);
    expect(result.stderr).toMatch(/^ERROR: {2}42501: permission denied for table leads/);
    expect(await world.sql('TABLE sales.leads')).toEqual([{ id: 1, name: 'x' }]);
    await world.untilNothingLeft('ivy');
    await expect
      .poll(() => world.events({ user: 'ivy', event: 'TDB07I,TDB08I,TDB09I' }))
      .toMatchObject([
        { code: 'TDB08I', created: true },
        {
          code: 'TDB07I',
          objects_fetched: { table: 3 },
          objects_imported: { table: 3 },
          affected_object_counts: { table: 1 },
        },
        { code: 'TDB09I', delete: false },
      ]);
  });

  it('works for names with quotes, spaces, capitals, @ and letters outside ASCII', async () => {
    const [name, schema, table] = [`Zoë "O'Neil" @example.com`, 'My "Schéma"', `Ta'ble; --\\ 表`];
    const qualified = `${pg.escapeIdentifier(schema)}.${pg.escapeIdentifier(table)}`;
    await world.sql(
      `SET ROLE owner; CREATE SCHEMA ${pg.escapeIdentifier(schema)}; CREATE TABLE ${qualified} ("I d" serial)`,
    );
    const zoe = await world.person(name, permitting(['SELECT', 'INSERT'], { schema }));
    expect(await outputOf(zoe.psql(`INSERT INTO ${qualified} DEFAULT VALUES RETURNING current_user, *`))).toBe(
      `${name}|1\n`,
    );
    await world.untilNothingLeft(name);
  });

  it('imports partitioned and foreign tables, views and procedures afresh, and shows them', async () => {
    const kim = await world.person('kim', permitting(['SELECT', 'EXECUTE'], { team: 'kinds' }), KEEP, {
      deny: permitting(['*'], { name: 'hidden' }),
    });
    const match = { table_names: ['*'], view_names: ['*'], procedure_names: ['*'] };
    const mappings = [
      { add_labels: { team: '{{obj.schema}}', name: '{{obj.name}}' }, match, scope: { schema_names: ['kinds'] } },
    ];
    const spec = { priority: 1, database_labels: [{ name: '*', values: ['*'] }], mappings };
    await world.apply({ kind: 'db_object_import_rule', version: 'v1', metadata: { name: 'kinds' }, spec });
    await outputOf(kim.psql('SELECT 1'));
    await world.sql(`CREATE FOREIGN DATA WRAPPER w; CREATE SERVER s FOREIGN DATA WRAPPER w; GRANT USAGE ON FOREIGN SERVER s TO owner;
      SET ROLE owner; CREATE SCHEMA kinds; SET search_path = kinds; CREATE TABLE hidden ();
      CREATE TABLE parts (n int) PARTITION BY RANGE (n); CREATE FOREIGN TABLE far (n int) SERVER s;
      CREATE VIEW v AS SELECT 1 AS n; CREATE MATERIALIZED VIEW m AS SELECT 2 AS n;
      CREATE PROCEDURE p(int) AS 'SELECT 1' LANGUAGE sql; CREATE FUNCTION p(text, parts) RETURNS int AS 'SELECT 3' LANGUAGE sql;
      REVOKE ALL ON ALL ROUTINES IN SCHEMA kinds FROM PUBLIC`);
    await world.untilNothingLeft('kim');
    const far = `SELECT has_table_privilege('kinds.far', 'SELECT'), has_table_privilege('kinds.hidden', 'SELECT')`;
    const statements = [
      'TABLE kinds.parts',
      'TABLE kinds.v',
      'TABLE kinds.m',
      'CALL kinds.p(1)',
      `SELECT kinds.p('', NULL)`,
      far,
    ];
    expect(await kim.psql(statements)).toMatchObject({ stdout: '1\n2\n3\nt|f\n', stderr: '' });
    const rows = (await kim.list(['db', 'objects', 'shop'])).filter((row) => row.schema === 'kinds');
    expect(rows.map((row) => `${row.kind} ${row.labels.name} ${row.privileges}`)).toEqual([
      'table far SELECT',
      'table hidden ',
      'view m SELECT',
      'procedure p EXECUTE',
      'table parts SELECT',
      'view v SELECT',
    ]);
    await world.untilNothingLeft('kim');
  });

  it('grants db_roles, and drops the account unless it owns something', async () => {
    const rob = await world.person('rob', { db_roles: ['reader'] }, { create_db_user_mode: 'best_effort_drop' });
    expect(await outputOf(rob.psql('SELECT count(*) FROM orders'))).toBe('2\n');
    await expect.poll(() => exists('rob')).toBe(false);
    await outputOf(rob.psql('SELECT lo_create(0)'));
    await world.untilNothingLeft('rob');
    await expect
      .poll(async () => (await world.events({ user: 'rob', event: 'TDB09I' })).map((event) => event.delete))
      .toEqual([true, false]);
  });

  it('never takes over an account that it did not create', async () => {
    await world.sql(`CREATE ROLE legacy LOGIN PASSWORD 'x' IN ROLE reader`);
    const legacy = await world.person('legacy', READ_ORDERS);
    await expect(legacy.connect()).rejects.toThrow('did not create');
    expect(await world.leftOf('legacy')).toEqual({ login: true, acls: 0, roles: 1, backends: 0 });
  });

  it("lets '*' open neither the admin user nor a provisioned account, by any resource", async () => {
    const [victim, star] = [
      await world.person('victim', READ_ORDERS),
      await world.person('star', { db_users: ['*'] }, {}),
    ];
    await world.apply(world.postgres.resource('alias', {}, { uri: `127.0.0.1:${world.postgres.port}` }));
    await star.logIn('alias', 'app');
    const held = await victim.connect();
    for (const service of ['shop', 'alias']) {
      for (const user of [ADMIN_USER, 'victim'])
        await expect(star.connect({ service, user, options: '-c search_path=public,pg_catalog' })).rejects.toThrow(
          /admin user|managed by the proxy/,
        );
      await (await star.connect({ service, user: 'app' })).end();
    }
    expect(await held.value('SELECT count(*)::int FROM orders')).toBe(2);
    await held.end();
    const thief = await world.person('thief', { db_roles: ['victim'] });
    await expect(thief.connect()).rejects.toThrow('never grants');
    expect(await exists('thief')).toBe(false);
  });

  it('shares privileges within a database, keeps databases apart, and refuses a connection that disagrees', async () => {
    await world.apply(
      ...['same', 'wider', 'member'].map((name) =>
        world.resource(name, { via: name }, { uri: `127.0.0.1:${world.postgres.port}` }),
      ),
      role('same', { db_labels: { via: 'same' }, ...permitting(['select'], { name: 'order*' }) }, KEEP),
      role('wider', { db_labels: { via: 'wider' }, ...permitting(['SELECT'], { schema: 'public' }) }, KEEP),
      role('member', { db_labels: { via: 'member' }, db_roles: ['reader'] }, KEEP),
    );
    const sam = await world.person('sam', { ...READ_ORDERS, db_labels: { env: 'prod' } }, KEEP, {
      roles: ['same', 'wider', 'member'],
    });
    for (const service of ['shop', 'same', 'wider', 'member']) await sam.logIn(service);
    const [first, second, annex] = await Promise.all([
      sam.connect(),
      sam.connect({ service: 'same' }),
      sam.connect({ database: 'annex' }),
    ]);
    await expect(sam.connect({ service: 'wider' })).rejects.toMatchObject({
      code: '55006',
      message: expect.stringContaining('other object privileges'),
    });
    await expect(sam.connect({ service: 'member', database: 'annex' })).rejects.toThrow('database roles');
    await first.end();
    await (await sam.connect()).end();
    expect(await second.value('SELECT count(*)::int FROM orders')).toBe(2);
    await second.end();
    await expect
      .poll(() => world.sql(`SELECT has_table_privilege('sam', 'orders', 'SELECT') AS may`))
      .toEqual([{ may: false }]);
    expect(await annex.value('SELECT count(*)::int FROM orders')).toBe(0);
    await annex.end();
    await world.untilNothingLeft('sam');
  });

  it('undoes whatever a user does to keep access', async () => {
    await world.sql(`CREATE ROLE boss; GRANT boss TO "${ADMIN_USER}" WITH ADMIN OPTION; GRANT CONNECT ON DATABASE shop TO boss;
      CREATE SCHEMA vault AUTHORIZATION boss; SET ROLE boss; CREATE TABLE vault.gold (a int, b int)`);
    const eve = await world.person('eve', { db_roles: ['boss'] });
    const client = await eve.connect();
    await client.query(`ALTER ROLE eve PASSWORD 'mine'; ALTER ROLE eve SET role = boss; ALTER ROLE eve IN DATABASE shop SET work_mem = '1GB';
      GRANT ALL ON SCHEMA vault TO eve; GRANT SELECT, UPDATE (b) ON vault.gold TO eve WITH GRANT OPTION;
      ALTER DEFAULT PRIVILEGES FOR ROLE boss IN SCHEMA vault GRANT ALL ON TABLES TO eve; ALTER TABLE vault.gold RENAME TO lead`);
    const direct = new pg.Client({
      host: 'localhost',
      port: world.postgres.port,
      user: 'eve',
      password: 'mine',
      database: 'managed',
      ssl: { ca: world.postgres.caCert },
    });
    await world.sql('CREATE DATABASE managed OWNER owner');
    await direct.on('error', () => {}).connect();
    await direct.query(`SET ROLE NONE; BEGIN; ALTER ROLE eve PASSWORD 'blocks the lock-out'`);
    await client.end();
    await world.untilNothingLeft('eve');
    expect(await world.sql(`SELECT FROM pg_db_role_setting WHERE setrole = 'eve'::regrole`)).toEqual([]);
    await world.sql(`DROP SCHEMA vault CASCADE`);
  });

  it("grants nothing with rights that another person's visit lends, and passes over what users own", async () => {
    const adminOnly = version === 18 ? `GRANT lender TO "${ADMIN_USER}" WITH ADMIN TRUE, INHERIT FALSE, SET FALSE` : '';
    await world.sql(`CREATE ROLE lender; ${adminOnly}; GRANT CONNECT ON DATABASE shop TO lender;
      CREATE SCHEMA lent AUTHORIZATION owner; GRANT ALL ON SCHEMA lent TO lender; SET ROLE lender; CREATE TABLE lent.t ()`);
    const lena = await (await world.person('lena', { db_roles: ['lender'] })).connect();
    await lena.query('GRANT SELECT ON lent.t TO lena; CREATE TABLE lent.mine ()');
    const ben = await world.person('ben', permitting(['SELECT'], { schema: 'lent' }));
    await expect(ben.connect()).rejects.toMatchObject({ hint: expect.stringContaining('ON TABLE lent.t TO') });
    await lena.end();
    await world.untilNothingLeft('lena');
    await world.sql('DROP TABLE lent.t');
    expect((await ben.psql('TABLE lent.mine')).stderr).toMatch(/^ERROR: {2}42501/);
  });

  it('shuts the login at once, and revokes later, when a transaction blocks the REVOKE', async () => {
    const bob = await world.person('bob', READ_ORDERS);
    const client = await bob.connect();
    const blocker = new pg.Client(world.postgres.url('shop'));
    await blocker.connect();
    await blocker.query('BEGIN; ALTER TABLE orders RENAME TO renamed');
    await client.end();
    await expect.poll(() => world.events({ user: 'bob', event: 'TDB09W' })).toMatchObject([{ will_retry: true }]);
    expect(await world.leftOf('bob')).toMatchObject({ login: false, backends: 0 });
    await blocker.query('COMMIT');
    await world.untilNothingLeft('bob');
    await blocker.query('ALTER TABLE renamed RENAME TO orders');
    await blocker.end();
  });

  it('shuts the login and takes the roles away, though the user has closed their database to the admin user', async () => {
    await world.sql(`CREATE ROLE landlord; GRANT landlord TO "${ADMIN_USER}" WITH ADMIN OPTION`);
    const tricks = ['CONNECTION LIMIT 0', `SET local_preload_libraries = 'missing'`, 'SET idle_session_timeout = 1'];
    for (const [n, trick] of tricks.entries()) {
      const name = `tenant_${n}`;
      await world.sql(`CREATE DATABASE ${name} OWNER landlord`);
      const client = await (await world.person(name, { db_roles: ['landlord'] })).connect({ database: name });
      await client.query(`ALTER ROLE ${name} PASSWORD 'mine'; ALTER DATABASE ${name} ${trick}`);
      await client.end();
      await world.untilNothingLeft(name);
    }
  });

  it('shuts the login at once, and revokes CONNECT later, when the database is full', async () => {
    await world.sql('CREATE DATABASE packed OWNER owner');
    await world.sql('REVOKE ALL ON DATABASE packed FROM PUBLIC');
    const client = await (await world.person('pat', READ_ORDERS)).connect({ database: 'packed' });
    await world.sql('ALTER DATABASE packed CONNECTION LIMIT 0');
    await client.end();
    await expect.poll(() => world.events({ user: 'pat', event: 'TDB09W' })).toMatchObject([{ sqlstate: '53300' }]);
    expect(await world.leftOf('pat')).toMatchObject({ login: false, acls: 1 });
    await world.sql('ALTER DATABASE packed CONNECTION LIMIT -1');
    await world.untilNothingLeft('pat');
  });

  it("lets no database name mean another, or add settings, on the admin user's connection", async () => {
    const long = 'n'.repeat(63);
    await world.sql(`CREATE DATABASE ${long} OWNER owner`);
    const nia = await world.person('nia', READ_ORDERS, KEEP, { deny: { db_names: ['annex', long] } });
    for (const dbName of ['annex\0search_path\0public', `${long}x`])
      await expect(nia.api().get('/v1/databases/shop/objects', { dbName })).rejects.toThrow(/NUL|63 bytes/);
  });

  it("refuses a name outside ASCII where the database's encoding would make it another's", async () => {
    await world.sql(`CREATE DATABASE latin OWNER owner TEMPLATE template0 ENCODING 'LATIN1' LOCALE 'C'`);
    const held = await (await world.person('é', READ_ORDERS)).connect();
    await expect((await world.person('Ã©', READ_ORDERS)).connect({ database: 'latin' })).rejects.toThrow('UTF-8');
    expect(await held.value('SELECT count(*)::int FROM orders')).toBe(2);
    await held.end();
  });

  it('refuses when the admin user cannot grant, and prints SQL that mends it', async () => {
    await world.sql(`CREATE SCHEMA theirs; CREATE TABLE theirs.t (id serial); CREATE ROLE auditors SUPERUSER;
      GRANT USAGE ON SCHEMA theirs TO "${ADMIN_USER}"; GRANT SELECT ON theirs.t TO "${ADMIN_USER}"`);
    const una = await world.person('una', permitting(['SELECT'], { schema: 'theirs' }));
    await expect(una.connect()).rejects.toMatchObject({
      code: '42501',
      hint: expect.stringContaining(`GRANT SELECT ON TABLE theirs.t TO "${ADMIN_USER}" WITH GRANT OPTION;`),
    });
    expect(await exists('una')).toBe(false);
    const check = () => world.cluster.admin(['db', 'check', 'shop', '--db-name', 'shop']);
    const before = await check();
    expect(before.status).toBe(1);
    await world.sql(
      before.stdout
        .split('\n')
        .filter((line) => line.startsWith('  GRANT'))
        .join(''),
    );
    expect((await check()).stdout).toMatch(/ok +objects in shop/);
    expect(await una.psql(['TABLE theirs.t', 'SELECT last_value FROM theirs.t_id_seq'])).toMatchObject({
      stdout: '1\n',
      stderr: '',
    });
    await world.untilNothingLeft('una');
  });

  it('provisions with passwords on a server that takes no certificates', async () => {
    const file = join(temporaryFolder(), 'password');
    writeFileSync(file, 'sécret\n');
    await world.sql(`ALTER ROLE "${ADMIN_USER}" PASSWORD 'sécret'`);
    await world.apply(world.resource('managed', {}, { admin_user: { name: ADMIN_USER, password_file: file } }));
    const max = await world.person('max', { db_roles: ['reader'] });
    await max.logIn('managed', 'max', 'managed');
    expect(await outputOf(max.psql('SELECT current_user', 'service=managed'))).toBe('max\n');
    await world.untilNothingLeft('max');
  });

  it('grants and revokes more objects than one transaction takes', async () => {
    await world.sql('CREATE DATABASE wide OWNER owner');
    await world.sql(
      `SET ROLE owner; DO $$ BEGIN FOR n IN 1..3100 LOOP EXECUTE format('CREATE TABLE t%s ()', n); END LOOP; END $$`,
      'wide',
    );
    const client = await (await world.person('wide', permitting(['SELECT']))).connect({ database: 'wide' });
    const readable = `SELECT count(*)::int FROM pg_class WHERE relname ~ '^t\\d+$' AND has_table_privilege(oid, 'SELECT')`;
    expect(await client.value(readable)).toBe(3100);
    await client.end();
    await world.untilNothingLeft('wide');
  });

  it('serves 50 connections of one user that come and go, beside 20 other users, and leaves nothing', async () => {
    const people = [];
    for (let n = 0; n <= 20; n++)
      people.push(await world.person(`crowd-${n}`, permitting(['SELECT', 'INSERT'], { schema: ['public', 'sales'] })));
    const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, Math.random() * ms));
    await Promise.all(
      [...Array(49).fill(people[0]), ...people].map(async (person) => {
        for (let round = 0; round < 2; round++) {
          await pause(1500);
          const client = await person.connect();
          await pause(30);
          expect(await client.value('SELECT count(*)::int FROM orders')).toBe(2);
          await client.end();
        }
      }),
    );
    await world.untilNothingLeft(...people.map(({ name }) => name));
  });
});
