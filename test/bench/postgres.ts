import { chownSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { unprivilegedAccount } from '../../src/demo/postgres-programs.js';
import { createAuthority, issueCertificate, type KeyAndCertificate } from '../../src/identity/x509.js';
import { type DbPerson, type DbWorld, permitting, startDbWorld, tool } from '../support/db-world.js';
import { freePort, outputOf, run as runProgram, start, temporaryFolder, until } from '../support/processes.js';
import { type Bench, cpuMs, figure, interleaved, median, ratio, residentBytes, timed } from './harness.js';

const MIB = 2 ** 20;

interface Stage {
  bench: Bench;
  world: DbWorld;
  person: DbPerson;
  /** Connection strings. */
  to: { ours: string; bouncer: string; direct: string };
  pids: { ours: number; bouncer: number };
}

/** PgBouncer in session mode and a direct connection, with certificates on the server's leg just as ours. */
async function startPeers(world: DbWorld, authority: KeyAndCertificate) {
  const [folder, port, now] = [temporaryFolder(), await freePort(), Date.now()];
  const own = await issueCertificate(authority, {
    commonName: 'app',
    usage: 'both',
    hosts: ['localhost'],
    now,
    expires: now + 86_400_000,
  });
  const settings = `[databases]
shop = host=127.0.0.1 port=${world.postgres.port} user=app
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = any
pool_mode = session
log_connections = 0
log_disconnections = 0
client_tls_sslmode = require
client_tls_key_file = own.key
client_tls_cert_file = own.crt
server_tls_sslmode = require
server_tls_key_file = own.key
server_tls_cert_file = own.crt
`;
  const files = {
    'own.key': own.key,
    'own.crt': own.cert,
    'server.crt': world.postgres.caCert,
    'pgbouncer.ini': settings,
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text, { mode: 0o600 });
  const account = unprivilegedAccount();
  if (account) for (const name of ['', ...readdirSync(folder)]) chownSync(join(folder, name), account.uid, account.gid);
  const process = start('pgbouncer', ['pgbouncer.ini'], {
    cwd: folder,
    ...account,
    env: { PATH: `${globalThis.process.env.PATH}:/usr/sbin` },
  });
  await until(
    () => `PgBouncer: ${process.stderr()}`,
    () => process.stderr().includes('process up'),
  );
  const key = join(temporaryFolder(), 'own.key');
  writeFileSync(key, own.key, { mode: 0o600 });
  const trust = `sslmode=verify-full sslrootcert=${folder}/server.crt sslcert=${folder}/own.crt sslkey=${key}`;
  return {
    process,
    bouncer: `host=localhost port=${port} user=app dbname=shop sslmode=require`,
    direct: `host=localhost port=${world.postgres.port} user=app dbname=shop ${trust}`,
  };
}

/** Transactions a second. The processor time that a relay spends on each goes to `costs`. */
async function pgbench({ bench, person }: Stage, to: string, flags: string[], pid?: number, costs?: number[]) {
  const before = pid ? cpuMs(pid) : 0;
  const output = await outputOf(person.tool('pgbench', ['-n', '-S', '-T', bench.quick ? '2' : '5', ...flags, to]));
  if (pid) costs?.push((1000 * (cpuMs(pid) - before)) / Number(/processed: (\d+)/.exec(output)![1]));
  return Number(/tps = ([\d.]+)/.exec(output)![1]);
}

async function selects(stage: Stage) {
  const { bench, to, pids } = stage;
  const costs = { ours: [], bouncer: [] };
  const contender = (name: 'ours' | 'bouncer') => () => pgbench(stage, to[name], ['-c8'], pids[name], costs[name]);
  await contender('ours')();
  const { ours, bouncer } = await interleaved(bench.quick ? 2 : 5, {
    ours: contender('ours'),
    bouncer: contender('bouncer'),
  });
  bench.report({
    work: 'pgbench -S, 8 clients, TLS on both legs',
    ours: `${figure(ours, 'tps')} (${figure(median(costs.ours), 'µs CPU each')})`,
    beside: `PgBouncer ${figure(bouncer, 'tps')} (${figure(median(costs.bouncer), 'µs')})`,
    ...ratio(ours, bouncer, { atLeast: 0.65 }),
  });
}

async function connects(stage: Stage) {
  const { bench, to, pids } = stage;
  const costs = [];
  const { ours, direct } = await interleaved(bench.quick ? 2 : 5, {
    ours: () => pgbench(stage, to.ours, ['-C'], pids.ours, costs),
    direct: () => pgbench(stage, to.direct, ['-C']),
  });
  bench.report({
    work: 'pgbench -S -C, provisioned user with one connection held open',
    ours: `${figure(ours, 'tps')} (${figure(median(costs) / 1000, 'ms CPU each')})`,
    beside: `direct TLS ${figure(direct, 'tps')}`,
    ...ratio(ours, direct, { atLeast: 0.4 }),
  });
}

/** Rows of 128 bytes. Those that come in are parsed and then filtered out, so that no disk is measured. */
async function copies({ bench, person, to, pids }: Stage) {
  const mebibytes = bench.quick ? 128 : 1024;
  const row = 'x'.repeat(127);
  const scripts = {
    in: `yes ${row} | head -c ${mebibytes * MIB} | "$0" -Xq -d "$1" -c 'COPY sink FROM STDIN WHERE false'`,
    out: `"$0" -Xq -d "$1" -c "COPY (SELECT '${row}', generate_series(1, ${(mebibytes * MIB) / 136}::int)) TO STDOUT" > /dev/null`,
  };
  const before = residentBytes(pids.ours);
  let peak = before;
  const sampling = setInterval(() => (peak = Math.max(peak, residentBytes(pids.ours))), 50);
  for (const [direction, script] of Object.entries(scripts)) {
    const costs = { ours: [] as number[], bouncer: [] as number[] };
    const contender = (name: 'ours' | 'bouncer') => async () => {
      const spent = cpuMs(pids[name]);
      const ms = await timed(() =>
        outputOf(runProgram('sh', ['-c', script, tool('psql'), to[name]], { env: person.env })),
      );
      costs[name].push((cpuMs(pids[name]) - spent) / mebibytes);
      return (1000 * mebibytes) / ms;
    };
    const { ours, bouncer } = await interleaved(bench.quick ? 2 : 3, {
      ours: contender('ours'),
      bouncer: contender('bouncer'),
    });
    bench.report({
      work: `COPY ${direction}, ${mebibytes} MiB`,
      ours: `${figure(ours, 'MiB/s')} (${figure(median(costs.ours), 'ms CPU a MiB')})`,
      beside: `PgBouncer ${figure(bouncer, 'MiB/s')} (${figure(median(costs.bouncer), 'ms')})`,
      ...ratio(ours, bouncer, { atLeast: 0.8 }),
    });
  }
  clearInterval(sampling);
  const growth = (peak - before) / MIB;
  bench.report({
    work: 'growth of the proxy during those',
    ours: figure(growth, 'MiB'),
    goal: '< 64 MiB',
    met: growth < 64,
  });
}

async function idleConnections({ bench, person, pids }: Stage) {
  const count = bench.quick ? 300 : 1000;
  const before = residentBytes(pids.ours);
  const clients = [];
  while (clients.length < count)
    clients.push(...(await Promise.all(Array.from({ length: 10 }, () => person.connect()))));
  for (const client of clients) await client.query('SELECT 1');
  const each = (residentBytes(pids.ours) - before) / count / 1024;
  await Promise.all(clients.map((client) => client.end()));
  bench.report({
    work: `${count} idle database connections`,
    ours: figure(each, 'KiB each'),
    goal: '≤ 200 KiB',
    met: each <= 200,
  });
}

async function manyTables({ bench, world }: Stage) {
  const person = await world.person('wide', permitting(['SELECT', 'INSERT']));
  await world.sql('CREATE DATABASE wide OWNER owner');
  let made = 0;
  for (const tables of bench.quick ? [1250, 5000] : [1250, 5000, 10_000]) {
    for (; made < tables; made += 250) {
      const statements = Array.from({ length: 250 }, (_, at) => `CREATE TABLE t${made + at} (id serial);`);
      await world.sql(`SET ROLE owner; ${statements.join('')}`, 'wide');
    }
    const samples = [];
    for (let round = 0; round < 3; round++) {
      samples.push(await timed(() => outputOf(person.psql(`TABLE t${tables - 1}`, 'service=shop dbname=wide'))));
      await world.untilNothingLeft('wide');
    }
    const ms = median(samples);
    bench.report({
      work: `first connection to ${tables} tables, each with a sequence`,
      ours: `${figure(ms, 'ms')} (${figure((1000 * ms) / tables, 'µs a table')})`,
      ...(tables === 5000 && { goal: '< 2000 ms', met: ms < 2000 }),
    });
  }
}

/** Those that measure memory come first, each on a fresh process. */
const ROWS = {
  'postgres-copy': copies,
  'postgres-idle': idleConnections,
  'postgres-select': selects,
  'postgres-connect': connects,
  'postgres-tables': manyTables,
};

export async function run(bench: Bench) {
  const authority = await createAuthority('peers', Date.now());
  const postgres = { clientAuthority: authority.cert, settings: { max_connections: 1100, shared_buffers: '128MB' } };
  const world = await startDbWorld(15, { postgres, cluster: { nodeArgs: process.env.BENCH_NODE_ARGS?.split(' ') } });
  const peers = await startPeers(world, authority);
  try {
    await outputOf(runProgram(tool('pgbench'), ['-i', '-q', world.postgres.url('shop')]));
    await world.sql(
      'CREATE TABLE sink (line text); GRANT ALL ON ALL TABLES IN SCHEMA public TO app, owner WITH GRANT OPTION',
    );
    const person = await world.person('bench', permitting(['SELECT', 'INSERT']));
    const to = { ours: 'service=shop', bouncer: peers.bouncer, direct: peers.direct };
    for (const [id, row] of Object.entries(ROWS)) {
      if (!bench.wants(id)) continue;
      const held = await person.connect();
      await row({ bench, world, person, to, pids: { ours: world.cluster.pid(), bouncer: peers.process.child.pid! } });
      await held.end();
      // Memory that one row has freed would hide the growth in the next, and PgBouncer has had no such past either.
      if (row === copies || row === idleConnections) await world.cluster.restart();
    }
  } finally {
    await peers.process.stop();
    await world.stop();
  }
}
