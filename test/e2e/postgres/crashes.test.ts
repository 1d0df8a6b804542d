import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { type DbWorld, KEEP, permitting, role, startDbWorld } from '../../support/db-world.js';
import { VERSIONS } from '../../support/postgres.js';
import { until } from '../../support/processes.js';

/**
 * A link to the server that withholds everything from the proxy's `nth` write on. It never closes the server's side,
 * just as a host that lost its power does not. Writes are counted once the handshake is over.
 */
async function stallingLink(port: number, nth: number) {
  const HANDSHAKE_WRITES = 3;
  const late: (() => void)[] = [];
  const link = {
    writes: 0,
    uri: '',
    /** The newest connection hears no more from the server, not even that it has closed. */
    silence: (): unknown => undefined,
    stalled: () => late.length > 0,
    mend: () => (nth = Infinity),
    deliverLate: () => late.map((send) => send()),
  };
  const server = createServer({ noDelay: true }, (proxy) => {
    const target = connect({ port, host: '127.0.0.1', noDelay: true }).on('error', () => {});
    let own = 0;
    let stuck = false;
    onTestFinished(() => void target.destroy());
    proxy.on('error', () => {});
    target.pipe(proxy);
    link.silence = () => target.unpipe(proxy).resume();
    proxy.on('close', () => stuck || link.stalled() || target.end());
    proxy.on('data', (chunk) => {
      stuck ||= ++own > HANDSHAKE_WRITES && ++link.writes >= nth;
      if (stuck) late.push(() => target.write(chunk));
      else target.write(chunk);
    });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  return Object.assign(link, { uri: `127.0.0.1:${(server.address() as AddressInfo).port}` });
}

describe.each(VERSIONS)('after faults, on PostgreSQL %i', (version) => {
  let world: DbWorld;
  const sweeps = async (user: string) => await world.events({ user, event: 'TDB09I' });

  beforeAll(async () => {
    world = await startDbWorld(version);
  });
  afterAll(() => world?.stop());

  it('leaves nothing after kill -9 between any two steps of provisioning, or during a session', async () => {
    // The marker role is made once. Each step has a database of its own, so that none waits for another's turn.
    await (await (await world.person('first', { db_roles: ['reader'] })).connect()).end();
    await world.sql('CREATE DATABASE model OWNER owner');
    await world.sql('SET ROLE owner; CREATE SCHEMA s; CREATE TABLE s.t (id serial)', 'model');
    async function stepAt(nth: number) {
      const [name, link] = [`step_${nth}`.toLowerCase(), await stallingLink(world.postgres.port, nth)];
      await world.sql(`CREATE DATABASE ${name} TEMPLATE model OWNER owner STRATEGY file_copy`);
      await world.apply(world.resource(name, { name }, { uri: link.uri }));
      const person = await world.person(name, { ...permitting(['SELECT', 'INSERT']), db_labels: { name } });
      await person.logIn(name, name, name);
      return {
        name,
        link,
        visit: () => person.connect({ service: name, database: name }).then((client) => client.end()),
      };
    }
    const whole = await stepAt(Infinity);
    await whole.visit();
    await until('an undisturbed visit to be over', async () => (await sweeps(whole.name)).length > 0);
    expect(whole.link.writes).toBeGreaterThan(15);

    const steps = [];
    for (let nth = 1; nth <= whole.link.writes; nth++) steps.push(await stepAt(nth));
    const sleeper = await (await world.person('sleeper', permitting(['SELECT']))).connect();
    await sleeper.query('SET client_connection_check_interval = 0');
    sleeper.query('SELECT pg_sleep(1000)').catch(() => {});
    await world.untilRunning('SELECT pg_sleep(1000)');
    for (const { visit } of steps) visit().catch(() => {});
    // Two writes can arrive as one, so the last few links may never stall.
    await until('each step to stall', () => steps.slice(0, -4).every(({ link }) => link.stalled()));
    await world.cluster.kill();
    const names = [...steps.map(({ name }) => name), 'sleeper'];
    expect(await world.leftOf(...names.slice(0, -1))).toBeDefined();
    expect(await world.leftOf('sleeper')).toMatchObject({ login: true, backends: 1 });

    for (const { link } of steps) link.mend();
    await world.cluster.start();
    await world.untilNothingLeft(...names);
    // A COMMIT that was on its way must not take effect after the sweep.
    for (const { link } of steps) link.deliverLate();
    await world.sql('SELECT pg_sleep(0.3)');
    await world.untilNothingLeft(...names);
    expect(await sweeps('sleeper')).toMatchObject([{ swept: true }]);
  }, 180_000);

  it('revokes once the server is back, though its resource is gone and its database renamed', async () => {
    await world.sql('CREATE DATABASE before OWNER owner');
    await world.sql('SET ROLE owner; CREATE TABLE t ()', 'before');
    await world.apply(world.resource('passing'));
    const olga = await world.person('olga', permitting(['SELECT']));
    await olga.logIn('passing');
    const client = await olga.connect({ service: 'passing', database: 'before' });
    await world.postgres.stop();
    expect(await client.ended).toMatchObject({ code: '57P01' });
    await expect.poll(() => world.events({ user: 'olga', event: 'TDB09W' })).toHaveLength(1);
    await expect(olga.connect()).rejects.toMatchObject({ code: '08006' });
    await world.cluster.api.delete('/v1/resources/db/passing');
    await world.postgres.start({ hba: ['hostssl all all 127.0.0.1/32 reject'] });
    await world.sql('ALTER DATABASE before RENAME TO after');
    await world.postgres.stop();
    await world.postgres.start();
    await world.untilNothingLeft('olga');
    expect(await world.sql(`SELECT FROM pg_database WHERE datname = 'after'`)).toHaveLength(1);
  });

  it('lends no privileges to a connection that joins one from before the server restarted', async () => {
    const link = await stallingLink(world.postgres.port, Infinity);
    await world.apply(
      world.resource('narrow', { via: 'narrow' }, { uri: link.uri }),
      role('narrow', { db_labels: { via: 'narrow' }, ...permitting(['SELECT'], { name: 'orders' }) }, KEEP),
    );
    const everything = { db_labels: { env: 'prod' }, ...permitting(['SELECT']) };
    const rae = await world.person('rae', everything, KEEP, { roles: ['narrow'] });
    for (const service of ['shop', 'narrow']) await rae.logIn(service);
    const stale = await rae.connect({ service: 'narrow' });
    link.silence();
    await world.postgres.stop();
    await world.postgres.start();
    const wide = await rae.connect();
    await expect(rae.connect({ service: 'narrow' })).rejects.toMatchObject({ code: '55006' });
    await wide.end();
    await world.untilNothingLeft('rae');
    const fresh = await rae.connect({ service: 'narrow' });
    await stale.end();
    expect(await fresh.value('SELECT count(*)::int FROM orders')).toBe(2);
    await fresh.end();
    await world.untilNothingLeft('rae');
  });

  it('revokes before it exits at SIGTERM', async () => {
    const client = await (await world.person('tess', permitting(['SELECT']))).connect();
    const running = client.query('SELECT pg_sleep(1001)').catch((error) => error);
    await world.untilRunning('SELECT pg_sleep(1001)');
    await world.cluster.stop();
    expect(await running).toMatchObject({ code: '57P01', message: 'The proxy is shutting down.' });
    expect(await world.leftOf('tess')).toBeUndefined();
  });
});
