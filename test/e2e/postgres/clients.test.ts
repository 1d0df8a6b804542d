import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { serialize } from 'pg-protocol';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { type DbPerson, type DbWorld, LIBPQ_18, permitting, startDbWorld, tool } from '../../support/db-world.js';
import { closing } from '../../support/moderation.js';
import { cancelRequest, startup, wireClient } from '../../support/pg-wire.js';
import { VERSIONS } from '../../support/postgres.js';
import { outputOf, run, temporaryFolder, until } from '../../support/processes.js';
import { openTerminal } from '../../support/terminal.js';

const JDBC = `import java.sql.*;
public class Main {
  public static void main(String[] args) throws Exception {
    try (Connection c = DriverManager.getConnection(args[0])) {
      try (PreparedStatement s = c.prepareStatement("SELECT item FROM orders WHERE id = ?")) {
        for (int i = 0; i < 7; i++) { s.setInt(1, 2); ResultSet r = s.executeQuery(); r.next(); System.out.print(r.getString(1) + " "); }
      }
      try (Statement s = c.createStatement()) { s.setQueryTimeout(1); s.execute("SELECT pg_sleep(100)"); }
      catch (SQLException e) { System.out.print(e.getSQLState()); }
    }
  }
}`;

describe.each(VERSIONS)('clients of PostgreSQL %i', (version) => {
  let world: DbWorld;
  let dev: DbPerson;
  let shared: DbPerson;
  const asApp = { user: 'app' };
  const wire = (pairs = ['user', 'app', 'database', 'shop'], protocol?: number) =>
    wireClient(world.cluster.port, shared.tls(), startup(pairs, protocol));

  beforeAll(async () => {
    world = await startDbWorld(version);
    dev = await world.person('dev', permitting(['SELECT'], { name: 'orders' }));
    shared = await world.person('shared', { db_users: ['app'] }, {});
  });
  afterAll(() => world?.stop());

  it.each([
    ['classic TLS', '', {}],
    ['direct TLS', 'sslnegotiation=direct', LIBPQ_18],
    ['protocol 3.2', 'min_protocol_version=3.2 max_protocol_version=3.2', LIBPQ_18],
  ])('lets psql read a granted table and no other over %s, and leaves nothing', async (_how, settings, env) => {
    const result = await dev.psql(
      ['SELECT current_user, item FROM orders WHERE id = 1', 'TABLE salaries'],
      `service=shop ${settings}`,
      { env },
    );
    expect(result.stdout).toBe('dev|tea\n');
    expect(result.stderr).toContain('42501: permission denied for table salaries');
    await world.untilNothingLeft('dev');
  });

  it("does not let a user's own certificate open the database directly", async () => {
    const direct = `service=shop sslmode=require sslrootcert=/nonexistent port=${world.postgres.port}`;
    const held = await dev.connect();
    expect((await dev.psql('SELECT 1', direct)).stderr).toMatch(/unknown ca|closed/);
    await held.end();
  });

  it.each([
    ["the system's libpq", '', {}],
    ['a long key, inside TLS', 'max_protocol_version=3.2', LIBPQ_18],
  ])('stops pg_sleep at Ctrl-C in psql, with %s', async (_how, settings, env) => {
    const psql = closing(
      openTerminal(tool('psql'), ['-X', `service=shop ${settings}`], { env: { ...dev.env, ...env } }),
    );
    await psql.waitFor('shop=>');
    psql.type('SELECT pg_sleep(101);\r');
    await world.untilRunning('SELECT pg_sleep(101);');
    psql.type('\x03');
    await psql.waitFor('canceling statement due to user request');
  });

  it('stops nothing for a wrong cancel key, and keeps the real process id in the right one', async () => {
    const client = await wire();
    const key = await client.next('K');
    client.socket.write(serialize.query('SELECT pg_sleep(102)'));
    await world.untilRunning('SELECT pg_sleep(102)');
    for (const wrong of [key.map((byte, at) => (at === 7 ? byte ^ 1 : byte)), Buffer.concat([key, key])])
      await cancelRequest(world.cluster.port, Buffer.from(wrong));
    expect(await world.sql(`SELECT pid FROM pg_stat_activity WHERE wait_event = 'PgSleep'`)).toEqual([
      { pid: key.readInt32BE() },
    ]);
    await cancelRequest(world.cluster.port, key);
    expect(String(await client.next('E'))).toContain('57014');
    client.socket.destroy();
  });

  it('carries prepared statements, notices and notifications, and audits each statement and parameter set', async () => {
    const client = await shared.connect(asApp);
    const heard: unknown[] = [];
    client.on('notice', ({ message }) => heard.push(message)).on('notification', ({ payload }) => heard.push(payload));
    await client.query(`LISTEN news; DO $$ BEGIN RAISE NOTICE 'hello'; END $$`);
    await world.sql(`NOTIFY news, 'extra'`);
    await expect.poll(() => heard).toEqual(['hello', 'extra']);
    const text = 'SELECT $1::text AS a, $2::bytea AS b, $3::int AS c';
    expect((await client.query({ name: 's', text, values: ['é', Buffer.of(1, 2), null] })).rows).toEqual([
      { a: 'é', b: Buffer.of(1, 2), c: null },
    ]);
    await client.end();
    const { sid } = (await world.events({ user: 'shared', event: 'TDB00I' })).at(-1)!;
    await expect
      .poll(() => world.events({ sid: String(sid) }))
      .toMatchObject([
        { code: 'TDB00I', db_service: 'shop', db_user: 'app', db_name: 'shop' },
        { code: 'TDB02I', db_query: expect.stringContaining('LISTEN') },
        { code: 'TPG00I', statement_name: 's', query: text },
        { code: 'TPG01I', statement_name: 's', parameters: ['é', '\\x0102', null] },
        { code: 'TPG02I' },
        { code: 'TDB01I' },
      ]);
  });

  it.each([100_000, 5_000_000])(
    'relays a statement of %i bytes whole, and audits its start, length and hash',
    async (size) => {
      const client = await shared.connect(asApp);
      const sql = `SELECT length('${'x'.repeat(size)}')`;
      expect(await client.value(sql)).toBe(size);
      await client.end();
      await expect
        .poll(async () => (await world.events({ user: 'shared', event: 'TDB02I' })).at(-1))
        .toMatchObject({
          db_query: `${sql.slice(0, 65_536)}…[truncated]`,
          length: sql.length,
          sha256: createHash('sha256').update(sql).digest('hex'),
        });
    },
  );

  it('copies both ways, and dumps and restores in parallel', async () => {
    const rows = Array.from({ length: 100_000 }, (_, n) => `${n}\trow ${n}\n`).join('');
    await outputOf(
      shared.psql(['CREATE TABLE big (n int, t text)', 'COPY big FROM STDIN'], undefined, { input: rows }),
    );
    expect((await outputOf(shared.psql('COPY big TO STDOUT'))) === rows).toBe(true);
    await world.sql('DROP TABLE big');
    // pg_dump refuses a server newer than itself.
    if (version === 18) return;
    const dumper = await world.person('dumper', permitting(['SELECT']));
    const dump = join(temporaryFolder(), 'dump');
    await outputOf(dumper.tool('pg_dump', ['-Fd', '-j3', '-f', dump, 'service=shop']));
    await world.sql('CREATE DATABASE copy OWNER app');
    await outputOf(shared.tool('pg_restore', ['-j3', '-Ox', '-d', 'service=shop dbname=copy', dump]));
    expect(
      await world.sql(`SELECT count(*)::int AS n, nextval('orders_id_seq')::int AS next FROM orders`, 'copy'),
    ).toEqual([{ n: 2, next: 3 }]);
    await world.untilNothingLeft('dumper');
  });

  it('serves pgbench in each mode, with pipelines', async () => {
    const script = join(temporaryFolder(), 'pipeline.sql');
    writeFileSync(script, '\\startpipeline\nSELECT 1;\nSELECT * FROM orders;\n\\endpipeline\n');
    await outputOf(shared.tool('pgbench', ['-i', '-I', 'dt', 'service=shop']));
    await world.sql('INSERT INTO pgbench_branches VALUES (1, 0)');
    for (const flags of [['-C'], ['-M', 'prepared'], ['-M', 'extended', '-f', script]])
      expect(await outputOf(shared.tool('pgbench', ['-n', '-c3', '-t5', ...flags, 'service=shop']))).toContain(
        'processed: 15/15',
      );
  });

  it('runs what a client sent just before its goodbye, and stops what one leaves running', async () => {
    const polite = await wire();
    await polite.next('Z');
    polite.socket.end(
      Buffer.concat([serialize.query(`SELECT pg_sleep(0.3); INSERT INTO orders VALUES (77, 'late')`), serialize.end()]),
    );
    await expect.poll(() => world.sql('SELECT item FROM orders WHERE id = 77')).toEqual([{ item: 'late' }]);
    const rude = await wire();
    await rude.next('Z');
    rude.socket.write(serialize.query('SELECT pg_sleep(103)'));
    await world.untilRunning('SELECT pg_sleep(103)');
    rude.socket.destroy();
    await expect.poll(() => world.sql(`SELECT FROM pg_stat_activity WHERE usename = 'app'`)).toEqual([]);
  });

  it.each([
    ['replication', ['user', 'app', 'database', 'shop', 'replication', 'database'], '0A000'],
    ['a repeated user', ['user', 'app', 'database', 'shop', 'user', 'postgres'], '08P01'],
    ['a name that Postgres would cut', ['user', 'app', 'database', 'x'.repeat(64)], '42622'],
    ['a user that no role allows', ['user', 'owner', 'database', 'shop'], '28000'],
    ['a database that does not exist', ['user', 'app', 'database', 'nowhere'], '3D000'],
  ])('refuses %s with a SQLSTATE and a hint', async (_what, pairs, sqlState) => {
    const client = await wire(pairs);
    expect(String(await client.next('E'))).toMatch(new RegExp(`FATAL\0C${sqlState}\0M.+\0H.+`));
    await until('the connection to close', () => client.socket.destroyed);
  });

  it('negotiates a newer protocol down, and ends a connection that sends an unknown message', async () => {
    const client = await wire(['user', 'app', 'database', 'shop', '_pq_.x', '1'], (3 << 16) + 9);
    expect((await client.next('v')).toString('hex')).toBe(`0003000200000001${Buffer.from('_pq_.x\0').toString('hex')}`);
    await client.next('Z');
    client.socket.write('?\0\0\0\x04');
    expect(String(await client.next('E'))).toContain('08P01');
  });

  it('gives JDBC and node-postgres a plain loopback port, cancel included', async () => {
    const tunnel = dev.start(['proxy', 'db', 'shop']);
    const port = Number(await until('the port', () => /127\.0\.0\.1:(\d+)/.exec(tunnel.stdout())?.[1]));
    const source = join(temporaryFolder(), 'Main.java');
    writeFileSync(source, JDBC);
    const url = `jdbc:postgresql://127.0.0.1:${port}/shop?user=dev`;
    expect(
      await outputOf(run('java', ['-XX:TieredStopAtLevel=1', '-cp', '/usr/share/java/postgresql.jar', source, url])),
    ).toBe(`${'jam '.repeat(7)}57014`);
    await expect(
      new pg.Client({ host: '127.0.0.1', port, user: 'app', database: 'shop' }).connect(),
    ).rejects.toMatchObject({ code: '28000' });
    expect((await tunnel.stop('SIGINT')).status).toBe(0);
    await world.untilNothingLeft('dev');
  });

  it('lists, logs in with defaults, and hands arguments to psql', async () => {
    const ann = await world.person('ann', { db_users: ['app'], db_names: ['shop'], db_labels: { env: 'prod' } }, {});
    expect(await ann.list(['db', 'ls'])).toMatchObject([{ name: 'shop', users: ['app'], names: ['shop'] }]);
    writeFileSync(ann.env.PGSERVICEFILE, '[mine]\nhost=elsewhere\n');
    expect(await outputOf(ann.run(['db', 'login', 'shop']))).toContain('as app, in the database shop');
    expect(readFileSync(ann.env.PGSERVICEFILE, 'utf8')).toMatch(
      /\[mine\]\nhost=elsewhere\n\n\[shop\][^[]*sslmode=verify-full/,
    );
    expect(await outputOf(ann.run(['db', 'connect', 'shop', '-XAt', '-c', 'SELECT current_user']))).toBe('app\n');
    expect(await ann.run(['db', 'connect', 'shop', '--db-user', 'owner'])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('owner'),
    });
    expect(await ann.run(['db', 'objects', 'shop'])).toMatchObject({ status: 1, stdout: '' });
  });
});
