import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { Duplex } from 'node:stream';
import { connect as connectTls } from 'node:tls';
import { expect, onTestFinished, test } from 'vitest';
import { acceptTls } from '../../../proxy/router/secure.js';
import { answerTunnel, openTunnel } from '../../../proxy/tunnel/agent-tunnel.js';
import { Refusal } from '../../../session/refusal.js';
import { createAuthority, issueCertificate } from '../../../src/identity/x509.js';
import { fakeClock } from '../../support/fake-clock.js';

const authority = await createAuthority('test', Date.now());
const certificate = await issueCertificate(authority, {
  commonName: 'x',
  usage: 'server',
  hosts: ['localhost'],
  now: Date.now(),
  expires: Date.now() + 600_000,
});

/** Both ends of a TLS connection. `wire` writes under the client's TLS. */
async function securePair() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const wire = connect((server.address() as AddressInfo).port, '127.0.0.1').on('error', () => {});
  const socket = Duplex.from({ readable: wire, writable: wire });
  const client = connectTls({ socket, servername: 'localhost', ca: authority.cert, ALPNProtocols: ['x'] }).on(
    'error',
    () => {},
  );
  const [accepted] = await once(server, 'connection');
  const [secure] = await Promise.all([
    acceptTls(accepted, { certificate, protocol: 'x', asksForCertificate: false }),
    once(client, 'secureConnect'),
  ]);
  onTestFinished(() => void [server.close(), wire.destroy(), secure.destroy()]);
  return { wire, client, secure };
}

test('a damaged record after the handshake closes the connection', async () => {
  const { wire, secure } = await securePair();
  secure.resume();
  wire.write(Buffer.concat([Buffer.from([23, 3, 3, 0, 32]), Buffer.alloc(32)]));
  await expect.poll(() => secure.destroyed).toBe(true);
});

test("a tunnel runs over it, carries a call or the agent's refusal, and closes when pings go unanswered", async () => {
  const { wire, client, secure } = await securePair();
  const clock = fakeClock();
  const echo = async (service: string) => {
    if (service !== 'echo') throw new Refusal('denied', 'not_offered', 'No.');
    return (stream) => void stream.pipe(stream);
  };
  void answerTunnel(client, echo, fakeClock());
  const tunnel = openTunnel(secure, clock);
  const stream = await tunnel.call('echo', {});
  expect(Buffer.concat(await stream.end('hello').toArray()).toString()).toBe('hello');
  await expect(tunnel.call('other', {})).rejects.toMatchObject({ code: 'not_offered', message: 'No.' });

  wire.cork();
  clock.advance(20_000);
  await tunnel.closed;
  expect(clock.timers()).toBe(0);
});
