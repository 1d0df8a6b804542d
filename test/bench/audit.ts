import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { systemClock as clock } from '../../session/clock.js';
import { type AuditLog, openAuditLog } from '../../src/audit/audit-log.js';
import { openRecordings, type Recordings } from '../../src/audit/recordings/recordings.js';
import { openStore } from '../../src/store/open-store.js';
import { temporaryFolder } from '../support/processes.js';
import { type Bench, figure, interleaved, timed } from './harness.js';

const log = { debug() {}, info() {}, warn() {}, error() {} };
const sid = randomUUID();

const statement = (n: number) => ({
  event: 'db.session.query',
  code: 'TDB02I',
  user: 'alice',
  sid,
  db_service: 'orders',
  db_protocol: 'postgres',
  db_user: 'alice',
  db_name: 'orders',
  db_query: `SELECT abalance FROM pgbench_accounts WHERE aid = ${n};`,
  success: true,
});

/** Of all the threads of this process, in milliseconds. */
async function processorTime(work: () => Promise<void>): Promise<number> {
  const before = process.cpuUsage();
  await work();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000;
}

async function events(bench: Bench, audit: AuditLog): Promise<void> {
  const count = bench.quick ? 200_000 : 1_000_000;
  const ms = await processorTime(async () => {
    for (let n = 1; n < count; n++) if (!audit.emit(statement(n))) await audit.drained();
    await audit.commit(statement(count));
  });
  const all = `${count.toLocaleString('en')} events`;
  bench.report({ work: 'processor time of one statement event, all threads', ours: figure((ms * 1000) / count, 'µs') });
  bench.report({ work: `verifying ${all}`, ours: figure(await timed(audit.verify), 'ms') });
  const searched = await timed(() => audit.page({ filter: { user: 'bob' }, visible: () => true }, 100));
  bench.report({ work: `searching ${all} for a user who has none`, ours: figure(searched, 'ms') });
}

async function commits(bench: Bench, audit: AuditLog, folder: string): Promise<void> {
  const file = await open(join(folder, 'peer'), 'a');
  const { ours, peer } = await interleaved(bench.quick ? 200 : 1000, {
    ours: () => timed(() => audit.commit(statement(0))),
    peer: () => timed(() => file.write(JSON.stringify(statement(0))).then(() => file.datasync())),
  });
  await file.close();
  const beside = `write and fdatasync ${figure(peer, 'ms')}`;
  bench.report({
    work: 'one access decision to disk',
    ours: figure(ours, 'ms'),
    beside,
    result: `${(ours / peer).toFixed(2)}×`,
  });
}

async function recording(bench: Bench, recordings: Recordings): Promise<void> {
  const line = '\x1b[2m2030-01-01T00:00:00Z\x1b[0m \x1b[32mINFO\x1b[0m request served path="/orders/42" status=200\r\n';
  const chunk = Buffer.alloc(4096, line);
  const header = { id: sid, user: 'alice', login: 'dev', target: 'web-1', term: 'xterm', cols: 80, rows: 24 };
  const ms = await processorTime(async () => {
    const writer = await recordings.open(header, console.error);
    for (let n = 0; n < 25_600; n++) if (!writer.output(chunk)) await writer.drained();
    await writer.finish([]);
  });
  bench.report({ work: 'processor time to record 100 MiB of coloured log lines', ours: figure(ms, 'ms') });
}

export async function run(bench: Bench): Promise<void> {
  const parts = { dataDir: temporaryFolder(), clock, log };
  const store = await openStore(parts);
  const signingKey = generateKeyPairSync('ed25519').privateKey;
  const audit = await openAuditLog({ ...parts, store, instance: '0123456789abcdef', signingKey });
  const recordings = await openRecordings({ ...parts, store, audit });
  if (bench.wants('audit-commit')) await commits(bench, audit, parts.dataDir);
  if (bench.wants('audit-events')) await events(bench, audit);
  if (bench.wants('audit-recording')) await recording(bench, recordings);
  for (const part of [recordings, audit, store]) await part.close();
}
