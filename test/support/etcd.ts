import { join } from 'node:path';
import { freePort, type Running, start, temporaryFolder, until } from './processes.js';

/** One real etcd on loopback. Its data survives `stop` and `start`. */
export async function startTestEtcd({ flags = [] as string[], scheme = 'http' } = {}) {
  const folder = join(temporaryFolder(), 'etcd');
  const address = `127.0.0.1:${await freePort()}`;
  const peer = `http://127.0.0.1:${await freePort()}`;
  const settings = {
    'data-dir': folder,
    'listen-client-urls': `${scheme}://${address}`,
    'advertise-client-urls': `${scheme}://${address}`,
    'listen-peer-urls': peer,
    'initial-advertise-peer-urls': peer,
    'initial-cluster': `default=${peer}`,
    'heartbeat-interval': 20,
    'election-timeout': 100,
  };
  let server: Running;

  async function launch() {
    server = start('etcd', [...Object.entries(settings).map(([name, value]) => `--${name}=${value}`), ...flags]);
    await Promise.race([
      until('etcd to start', () => server.child.exitCode !== null || /serving .*client/.test(server.stderr())),
      server.done,
    ]);
    if (server.child.exitCode !== null) throw new Error(`etcd did not start:\n${server.stderr()}`);
  }

  await launch();
  return {
    address,
    /** Each prefix is a store of its own. */
    url: (prefix = 'chaperone') => `etcd${scheme === 'https' ? 's' : ''}://${address}/${prefix}`,
    start: launch,
    stop: async () => void (await server.stop('SIGKILL')),
  };
}
