import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { createAuthority, issueCertificate } from '../../src/identity/x509.js';
import { startCluster } from '../support/cluster.js';
import { startHaproxy } from '../support/haproxy.js';
import { startTestPostgres } from '../support/postgres.js';
import { freePort, start, temporaryFolder, until } from '../support/processes.js';
import { https, tlsConnection } from '../support/wire.js';

const folder = temporaryFolder();
const started = [];
afterAll(async () => {
  for (const part of started.reverse()) await part.stop();
});

function file(name: string, text: string) {
  writeFileSync(join(folder, name), text);
  return join(folder, name);
}

/** Let's Encrypt's test server. It validates `localhost` at `tlsPort`. */
async function startPebble(tlsPort: number) {
  const [port, managementPort] = [await freePort(), await freePort()];
  const authority = await createAuthority('Pebble', Date.now());
  const own = await issueCertificate(authority, {
    commonName: 'localhost',
    usage: 'server',
    hosts: ['localhost', '127.0.0.1'],
    now: Date.now(),
    expires: Date.now() + 3_600_000,
  });
  const pebble = {
    listenAddress: `127.0.0.1:${port}`,
    managementListenAddress: `127.0.0.1:${managementPort}`,
    certificate: file('pebble.crt', own.cert),
    privateKey: file('pebble.key', own.key),
    tlsPort,
  };
  const running = start('pebble', ['-config', file('pebble.json', JSON.stringify({ pebble }))], {
    env: { PEBBLE_VA_NOSLEEP: '1', PEBBLE_WFE_NONCEREJECT: '0' },
  });
  started.push(running);
  const root = await until(
    running.stderr,
    async () => (await https(managementPort, '/roots/0', { ca: authority.cert })).body,
  );
  return {
    root,
    log: running.stdout,
    acme: {
      email: 'ops@example.com',
      directory: `https://127.0.0.1:${port}/dir`,
      ca_file: file('ca.crt', authority.cert),
    },
  };
}

test('A orders a certificate, B answers the challenge, both serve it, and a restart orders no other', async () => {
  const port = await freePort();
  const [pebble, state] = await Promise.all([startPebble(port), startTestPostgres()]);
  started.push(state);
  const config = { public_addr: `localhost:${port}`, storage: { state: state.url() }, acme: pebble.acme };
  // B cannot reach the directory, so only A can order; the balancer leads to B alone, so only B can be validated.
  const b = await startCluster({ config: { ...config, acme: { ...pebble.acme, ca_file: undefined } } });
  started.push(b);
  const only = `defaults\n timeout connect 5s\n timeout client 1m\n timeout server 1m\nlisten all\n bind 127.0.0.1:${port}\n server b 127.0.0.1:${b.port}\n`;
  started.push(await startHaproxy([file('haproxy.cfg', only)]));
  const a = await startCluster({ config });
  started.push(a);

  async function serial(at: number) {
    const socket = await tlsConnection(at, { ca: pebble.root });
    const { serialNumber } = socket.getPeerCertificate();
    socket.destroy();
    return serialNumber;
  }
  const issued = await until(
    () => a.log() + b.log() + pebble.log(),
    () => serial(a.port),
    50_000,
  );
  expect(await until('B to serve it', () => serial(port))).toBe(issued);
  await a.restart();
  expect(await serial(a.port)).toBe(issued);
  expect(pebble.log().match(/Issued certificate/g)).toHaveLength(1);
}, 120_000);
