import { describe, expect, onTestFinished, test } from 'vitest';
import { Refusal } from '../../../session/refusal.js';
import { openDirectory } from '../../../src/resources/directory.js';
import { HOUR, MINUTE, SECOND } from '../../../src/resources/duration.js';
import { createAccess } from '../../../src/server/access/access.js';
import { fakeClock } from '../../support/fake-clock.js';
import { ANY, roleDocument, userDocument } from '../../support/policy.js';
import { memoryAudit, silentLog, temporaryLeases, temporaryStore } from '../../support/store.js';

const client = { ip: '192.0.2.7', port: 40000 };
const shuttingDown = new Refusal('unavailable', 'shutting_down', 'The proxy is shutting down.');
const refused = (attempt: Promise<unknown>) => attempt.then(() => 'granted').catch((error) => error.code);

async function setUp(options: object = {}) {
  const clock = fakeClock();
  const store = await temporaryStore(clock);
  const real = await openDirectory({ store, clock, log: silentLog });
  onTestFinished(real.close);
  const directory = { ...real, stale: false };
  const leases = await temporaryLeases(store, clock);
  const audit = memoryAudit();
  const access = createAccess({ directory, leases, audit, clock, log: silentLog });
  const apply = (...resources) => directory.apply(resources, { force: true });
  const setRole = (more: object, logins = ['deploy']) =>
    apply(roleDocument('dev', { options: { ...options, ...more }, allow: { logins, node_labels: ANY } }));
  await setRole({});
  await apply(userDocument('ada', ['dev']), { kind: 'node', metadata: { name: 'web' }, spec: { addr: 'web:22' } });
  const identity = { user: 'ada', issued: clock.now(), expires: clock.now() + 12 * HOUR, requests: [] };
  return {
    clock,
    directory,
    leases,
    audit,
    access,
    setRole,
    lock: () => apply({ kind: 'lock', metadata: { name: 'l' }, spec: { target: { user: 'ada' } } }),
    connect: (verifyMfa: () => Promise<unknown> = async () => {}) =>
      access.ssh({ identity, client, login: 'deploy', node: 'web', verifyMfa: async () => void (await verifyMfa()) }),
    async placeIsFree() {
      const free = await leases.takeSlot('connections/ssh/ada', 1);
      free?.();
      return free !== undefined;
    },
  };
}

describe('between the decision and the permit', () => {
  test.each([
    ['a lock', (world) => world.lock(), 'locked'],
    ['a role that loses the login', (world) => world.setRole({}, []), 'target_not_reachable'],
    ['a removed node', (world) => world.directory.remove('node', 'web'), 'target_not_reachable'],
    ['the end of the login', (world) => world.clock.advance(12 * HOUR), 'certificate_expired'],
    ['a shutdown', (world) => world.access.shutDown(shuttingDown), 'shutting_down'],
    ['a declined passkey', () => Promise.reject(new Refusal('denied', 'declined', 'No.')), 'declined'],
  ])('%s refuses the connection, audits that, and leaves its place free', async (_title, change, code) => {
    const world = await setUp({ require_session_mfa: true, max_connections: 1 });
    expect(await refused(world.connect(async () => change(world)))).toBe(code);
    expect(world.audit.events).toMatchObject([{ user: 'ada', success: false }]);
    expect([world.access.connections(), await world.placeIsFree()]).toEqual([0, true]);
  });

  test('a new max_connections counts the connection', async () => {
    const { connect, setRole } = await setUp({ require_session_mfa: true });
    await connect(() => setRole({ max_connections: 1 }));
    expect(await refused(connect())).toBe('max_connections');
  });

  test('a new need for a passkey refuses a connection that had none', async () => {
    const { connect, setRole, leases, placeIsFree } = await setUp({ max_connections: 1 });
    const { takeSlot } = leases;
    leases.takeSlot = (name, max) => setRole({ require_session_mfa: true }).then(() => takeSlot(name, max));
    expect(await refused(connect())).toBe('access_changed');
    expect(await placeIsFree()).toBe(true);
  });
});

test('a place and every timer are freed once, whether a permit is released or withdrawn', async () => {
  const { connect, lock, placeIsFree, clock } = await setUp({ max_connections: 1, disconnect_expired_cert: true });
  const timers = clock.timers();
  const first = await connect();
  expect(await refused(connect())).toBe('max_connections');
  first.release();
  const second = await connect();
  first.release();
  expect(await placeIsFree()).toBe(false);
  await lock();
  expect([first.signal.aborted, second.signal.reason.code]).toEqual([false, 'locked']);
  expect([await placeIsFree(), clock.timers()]).toEqual([true, timers]);
});

test.each([true, false])('a lowered max_session_ttl ends a login (disconnect_expired_cert: %s)', async (disconnect) => {
  const { connect, setRole, clock } = await setUp({ disconnect_expired_cert: disconnect });
  const { signal } = await connect();
  await setRole({ max_session_ttl: '10m' });
  clock.advance(10 * MINUTE - 1);
  expect(signal.aborted).toBe(false);
  clock.advance(1);
  expect([signal.aborted, await refused(connect())]).toEqual([disconnect, 'certificate_expired']);
});

describe('while the view of the store is stale', () => {
  test.each([
    ['strict', 'store_stale', 'store_stale'],
    ['best_effort', undefined, 'granted'],
  ])('lock: %s decides for live and new connections', async (lock, live, fresh) => {
    const { connect, directory, clock } = await setUp({ lock });
    const { signal } = await connect();
    directory.stale = true;
    clock.advance(SECOND);
    expect([signal.reason?.code, await refused(connect())]).toEqual([live, fresh]);
  });

  test('a strict connection that got in during a moment of recovery is ended too', async () => {
    const { connect, directory, clock } = await setUp({ lock: 'strict' });
    directory.stale = true;
    clock.advance(SECOND);
    directory.stale = false;
    const { signal } = await connect();
    directory.stale = true;
    clock.advance(SECOND);
    expect(signal.reason?.code).toBe('store_stale');
  });
});
