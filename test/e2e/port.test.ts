import { once } from 'node:events';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { chaperone, freePort, run, temporaryFolder, until } from '../support/processes.js';
import { type SshWorld, startSshWorld } from '../support/ssh-world.js';
import { hex, https, rawConnection, tlsConnection } from '../support/wire.js';

const SSL_REQUEST = hex('00000008 04d2162f');
let world: SshWorld;
let port: number;
let ca: string;
let alice;
let others: Record<'ssh' | 'postgres' | 'metrics', number>;

beforeAll(async () => {
  others = { ssh: await freePort(), postgres: await freePort(), metrics: await freePort() };
  const config = { metrics_listen: `127.0.0.1:${others.metrics}`, proxy_protocol: { trusted_networks: ['127.0.0.9'] } };
  world = await startSshWorld({ cluster: { config } });
  port = world.cluster.port;
  ca = await world.cluster.exported('tls');
  alice = await world.person('alice');
});
afterAll(() => world.stop());

async function metric(name: string) {
  const text = await (await fetch(`http://127.0.0.1:${others.metrics}/metrics`)).text();
  return Number(new RegExp(`^chaperone_${name} (.*)$`, 'm').exec(text)![1]);
}

async function echoes(session, word: string) {
  session.child.stdin.write(`${word}\n`);
  await expect.poll(session.stdout).toContain(word);
}

describe('the routing table', () => {
  test.each([[['http/1.1']], [['h2', 'http/1.1']], [undefined]])(
    'TLS with ALPN %j leads to the web',
    async (ALPNProtocols) => {
      for (const path of ['/healthz', '/readyz'])
        expect((await https(port, path, { ca, ALPNProtocols })).status).toBe(200);
    },
  );

  test('TLS with no protocol in common gets the alert for that', async () => {
    await expect(tlsConnection(port, { ca, ALPNProtocols: ['imap'] })).rejects.toThrow(/no application protocol/);
  });

  test('a client certificate is asked for by Postgres, and never by the web', async () => {
    const asks = async (alpn: string) => {
      const { stdout } = await run('openssl', ['s_client', '-connect', `127.0.0.1:${port}`, '-alpn', alpn, '-msg']);
      expect(stdout).toContain(`ALPN protocol: ${alpn}`);
      return stdout.includes('CertificateRequest');
    };
    expect([await asks('postgresql'), await asks('http/1.1')]).toEqual([true, false]);
  });

  test('a client that waits for the server to speak is taken for SSH', async () => {
    const silent = rawConnection(port);
    await expect.poll(silent.heard).toMatch(/^SSH-2\.0-/);
    silent.socket.destroy();
  });

  test('a client that spoke while the server was too busy to read is not taken for a silent one', async () => {
    const client = rawConnection(port);
    await expect.poll(() => metric('connections_open')).toBeGreaterThan(0);
    world.cluster.process().child.kill('SIGSTOP');
    client.socket.write(SSL_REQUEST);
    await setTimeout(2100);
    world.cluster.process().child.kill('SIGCONT');
    await expect.poll(client.heard).toBe('S');
    client.socket.destroy();
  });

  test('plain HTTP is sent to the public address, whatever its Host says', async () => {
    const answer = await rawConnection(port, 'GET /sessions?x=1 HTTP/1.1\r\nHost: elsewhere.example\r\n\r\n').closed;
    expect(answer).toMatch(/^HTTP\/1.1 308 /);
    expect(answer).toContain(`Location: https://localhost:${port}/sessions?x=1\r\n`);
  });

  test('Postgres is declined GSS, and then offered TLS', async () => {
    const client = rawConnection(port, hex('00000008 04d21630'));
    await expect.poll(client.heard).toBe('N');
    client.socket.write(SSL_REQUEST);
    await expect.poll(client.heard).toBe('NS');
    client.socket.destroy();
  });

  test('psql without TLS is told what it needs', async () => {
    const { status, stderr } = await run('psql', [
      `host=127.0.0.1 port=${port} user=alice sslmode=disable`,
      '-c',
      'select 1',
    ]);
    expect(status).toBe(2);
    expect(stderr).toMatch(/FATAL: +This proxy requires TLS.*\nHINT: +Run "chaperone db login/);
  });

  test('bytes behind an SSL request are refused before any handshake', async () => {
    expect(await rawConnection(port, Buffer.concat([SSL_REQUEST, Buffer.from('Q')])).closed).toMatch(/^E.*C08P01/s);
  });

  test('a stranger is no instance and no agent, and a user is neither', async () => {
    const user = { cert: readFileSync(join(alice.home, 'tls.crt')), key: readFileSync(join(alice.home, 'tls.key')) };
    const trusted = (await world.cluster.api.get<{ text: string }>('/v1/authorities/instance')).text;
    for (const holder of [{}, user]) {
      const socket = await tlsConnection(port, {
        ...holder,
        ca: trusted,
        ALPNProtocols: ['chaperone-peer'],
        checkServerIdentity: () => undefined,
      });
      socket.write('{"version":1,"service":"agent","header":{"agent":"x"}}\n');
      expect(await socket.toArray().catch(() => [])).toEqual([]);
    }
  });
});

describe('PROXY headers', () => {
  const header = 'PROXY TCP4 192.0.2.7 192.0.2.1 40000 443\r\n';

  test('are believed from a configured network', async () => {
    const client = rawConnection(port, `${header}SSH-2.0-test\r\n`, '127.0.0.9');
    await expect.poll(client.heard).toMatch(/^SSH-2\.0-/);
    client.socket.destroy();
  });

  test('are required from there, so that a balancer that sends none is noticed', async () => {
    expect(await rawConnection(port, 'SSH-2.0-test\r\n', '127.0.0.9').closed).toBe('');
    await expect.poll(world.cluster.log).toContain('with no PROXY header');
  });

  test('are garbage from anywhere else', async () => {
    expect(await rawConnection(port, `${header}SSH-2.0-test\r\n`).closed).toBe('');
  });
});

test('a stranger cannot make the proxy gather a large message in a carrying WebSocket', async () => {
  const socket = new WebSocket(`wss://localhost:${port}/v1/connect`, { ca });
  await once(socket, 'open');
  socket.send(Buffer.alloc(100_000), { fin: false });
  expect((await once(socket, 'close'))[0]).toBe(1009);
});

test('everything in the data folder is for its owner alone', () => {
  const { dataDir } = world.cluster;
  const paths = [dataDir, ...readdirSync(dataDir, { recursive: true }).map((name) => join(dataDir, name))];
  expect(paths.length).toBeGreaterThan(4);
  expect(paths.filter((path) => statSync(path).mode & 0o077)).toEqual([]);
});

test('a second server is refused the folder, and the port', async () => {
  const sameFolder = await chaperone([
    'serve',
    '--data-dir',
    world.cluster.dataDir,
    '--listen',
    `127.0.0.1:${await freePort()}`,
  ]);
  const samePort = await chaperone(['serve', '--data-dir', temporaryFolder(), '--listen', `127.0.0.1:${port}`]);
  expect([sameFolder.status, samePort.status]).toEqual([1, 1]);
  expect(samePort.stderr).toMatch(/Cannot listen on .*\nAnother program has that port/);
  expect((await world.cluster.admin(['get', 'role/alice'])).status).toBe(0);
});

test('5,000 unfinished handshakes from the same address neither keep a user out nor disturb a session', async () => {
  const session = await world.liveSession(alice);
  const stalled = [];
  for (let batch = 0; batch < 20; batch++) {
    const more = Array.from({ length: 250 }, (_, index) =>
      rawConnection(port, [hex('1603010200 01'), 'SSH-2.0-x\r\n', SSL_REQUEST][index % 3]),
    );
    await Promise.all(
      more.map(({ socket }) => new Promise((resolve) => socket.once('connect', resolve).once('close', resolve))),
    );
    stalled.push(...more);
  }
  expect(await metric('connections_unauthenticated')).toBeLessThanOrEqual(1000);
  expect((await alice.ssh([world.web, 'echo in'])).stdout).toBe('in\n');
  await echoes(session, 'still-here');
  await expect
    .poll(() => Promise.all(['ssh_connections', 'sessions_running', 'access_granted_total'].map(metric)))
    .toEqual([1, 1, 2]);
  for (const { socket } of stalled) socket.destroy();
  await session.stop();
  await expect.poll(() => metric('connections_open')).toBe(0);
});

test('after a restart, resources and certificates still work, and separate listeners serve their own protocol alone', async () => {
  await world.cluster.restart({
    ssh_listen: `127.0.0.1:${others.ssh}`,
    postgres_listen: `127.0.0.1:${others.postgres}`,
    limits: { handshake_timeout: '4s' },
    drain: { delay: '0', grace: '5m' },
  });
  for (const target of [world.web, `${world.login}@web-1.test`])
    expect((await alice.ssh([target, 'exit 7'])).status).toBe(7);
  expect((await alice.list(['ls'])).map(({ name }) => name)).toEqual(['web-1']);

  const again = await world.cluster.signIn('alice');
  expect((await again.ssh(['-G', world.web])).stdout).toContain(`port ${others.ssh}\n`);
  expect((await again.ssh([world.web, 'exit 8'])).status).toBe(8);
  expect(await rawConnection(others.ssh, SSL_REQUEST).closed).toBe('');
  expect(await rawConnection(others.postgres, 'SSH-2.0-x\r\n').closed).toBe('');
  expect(await rawConnection(others.postgres, SSL_REQUEST).closed).toBe('S');
});

test('garbage, silence and half-finished handshakes are dropped, while a live session carries on', async () => {
  const session = await world.liveSession(alice);
  const openings = [
    '\x01\x02garbage',
    undefined,
    'SS',
    'SSH-2.0-x\r\n',
    hex('1603010200 0100'),
    SSL_REQUEST,
    'GET / HT',
  ];
  const quiet = await Promise.all(
    ['http/1.1', 'postgresql', 'chaperone-ssh'].map((name) => tlsConnection(port, { ca, ALPNProtocols: [name] })),
  );
  await Promise.all([
    ...openings.map((first) => rawConnection(port, first).closed),
    ...quiet.map((socket) => socket.toArray().catch(() => {})),
  ]);
  await echoes(session, 'still-here');
  await session.stop();
  expect(world.cluster.log()).not.toContain('"level":"error"');
});

test('SIGTERM fails /readyz first, tells the sessions, and waits for them', async () => {
  const terminal = alice.sshTerminal(['-t', world.web, 'echo started; read line; echo "got $line"']);
  await terminal.waitFor('started');
  const server = world.cluster.process();
  server.child.kill('SIGTERM');
  await until('/readyz to fail', async () => (await https(port, '/readyz', { ca })).status === 503);
  expect((await https(port, '/healthz', { ca })).status).toBe(200);
  await terminal.waitFor('The proxy is shutting down. This session will end in 5m.');
  terminal.type('more\r');
  await terminal.waitFor('got more');
  expect([await terminal.exited, (await server.done).status]).toEqual([0, 0]);
});

test('a session that outlasts the grace period is ended, told why, and audited to its end', async () => {
  await world.cluster.start({ drain: { delay: '0', grace: '500ms' } });
  const session = await world.liveSession(alice);
  expect((await world.cluster.stop()).status).toBe(0);
  expect((await session.done).stderr).toContain('The proxy is shutting down.');
  await expect.poll(session.isAliveOnNode).toBe(false);
  await world.cluster.start();
  expect((await world.cluster.events({ event: 'session.end' })).length).toBe(
    (await world.cluster.events({ event: 'session.start' })).length,
  );
  expect((await world.cluster.admin(['audit', 'verify'])).status).toBe(0);
});
