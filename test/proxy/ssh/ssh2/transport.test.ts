// Each test here depends on one of the internals of ssh2 that protocol.ts names, and fails if an upgrade changes it.
import { createHash, generateKeyPairSync, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { publicKeyBlob } from '../../../../proxy/ssh/keys.js';
import { MSG, STDERR, STDOUT } from '../../../../proxy/ssh/messages.js';
import { createProtocol, PAYLOAD_OFFSET, type Protocol } from '../../../../proxy/ssh/ssh2/protocol.js';
import { Transport } from '../../../../proxy/ssh/ssh2/transport.js';
import { message } from '../../../../proxy/ssh/wire.js';
import { systemClock } from '../../../../session/clock.js';
import { property } from '../../../support/properties.js';

const hostKey = generateKeyPairSync('ed25519').privateKey;
const trusting = { hostKeyAlgorithms: ['ssh-ed25519'], acceptHostKey: (_blob: Buffer) => true };

async function socketPair(): Promise<[Socket, Socket]> {
  const listener = createServer({ noDelay: true }).listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const near = connect({ port: (listener.address() as AddressInfo).port, host: '127.0.0.1', noDelay: true });
  const [far] = await once(listener, 'connection');
  listener.close();
  onTestFinished(() => void [near.destroy(), far.destroy()]);
  return [near, far];
}

async function pair({ acceptHostKey = trusting.acceptHostKey, serverRekeys = Infinity, clientRekeys = Infinity } = {}) {
  const [near, far] = await socketPair();
  const client = new Transport(near, { ...trusting, acceptHostKey }, systemClock, clientRekeys);
  const server = new Transport(far, { hostKey }, systemClock, serverRekeys);
  await Promise.all([client.handshake(), server.handshake()]);
  return { client, server, near, far };
}

function heard(transport: Transport, answer?: (payload: Buffer) => void) {
  const messages: Buffer[] = [];
  transport.listen({ message: answer ?? ((payload) => messages.push(payload)), drain() {}, closed() {} });
  return messages;
}

test('both ends have one session id, and the client is shown the host key', async () => {
  const shown: Buffer[] = [];
  const { client, server } = await pair({ acceptHostKey: (blob) => shown.push(blob) > 0 });
  expect(client.sessionId).toHaveLength(32);
  expect(client.sessionId).toEqual(server.sessionId);
  expect(shown).toEqual([publicKeyBlob(hostKey)]);
});

test('a host key that is not accepted ends the handshake', async () => {
  await expect(pair({ acceptHostKey: () => false })).rejects.toThrow('verification failed');
});

test('every message above the transport layer reaches us as it was sent, known to ssh2 or not', async () => {
  const { client, server } = await pair();
  const received = heard(server);
  const sent = [message(MSG.authRequest, 'x'), message(MSG.open), message(200, randomBytes(30_000))];
  for (const payload of sent) client.send(payload);
  client.sendData(7, STDOUT, Buffer.from('out'));
  client.sendData(7, STDERR, Buffer.from('err'));
  await expect
    .poll(() => received)
    .toEqual([...sent, message(MSG.data, 7, 'out'), message(MSG.extendedData, 7, 1, 'err')]);
});

test('packets of every length are laid out right when we allocate them, and batches keep their bytes', async () => {
  const { client, server } = await pair();
  const received = heard(server);
  const lengths = [...Array(100).keys(), ...Array.from({ length: 100 }, (_, n) => 32_000 + n)];
  const sent = lengths.map((length) => message(200, randomBytes(length)));
  for (const payload of sent) client.send(payload);
  await expect.poll(() => received.length).toBe(sent.length);
  expect(Buffer.concat(received).equals(Buffer.concat(sent))).toBe(true);
});

test.each([
  ['the server', { serverRekeys: 50_000 }],
  ['the client', { clientRekeys: 50_000 }],
  ['both at once', { serverRekeys: 50_000, clientRekeys: 50_000 }],
])('nothing is lost or reordered across the rekeys that %s starts', async (_who, limits) => {
  let exchanges = 0;
  const { client, server } = await pair({ ...limits, acceptHostKey: () => ++exchanges > 0 });
  const firstId = server.sessionId;
  heard(server, (payload) => server.send(payload));
  const echoed = heard(client);
  const sent: Buffer[] = [];
  while (exchanges < 5) {
    sent.push(message(200, randomBytes(2000)));
    client.send(sent.at(-1)!);
    await nextTurn();
  }
  await expect.poll(() => echoed.length).toBe(sent.length);
  const digest = (all: Buffer[]) => createHash('sha256').update(Buffer.concat(all)).digest('hex');
  expect(digest(echoed)).toBe(digest(sent));
  expect(server.sessionId).toEqual(firstId);
});

/** Sends IGNORE past the queue in which a key exchange holds everything else. */
function sendIgnore({ _cipher: cipher }: Protocol) {
  const payload = message(MSG.ignore, '');
  const packet = cipher.allocPacket(payload.length);
  packet.set(payload, PAYLOAD_OFFSET);
  cipher.encrypt(packet);
}

test('IGNORE is passed over inside a rekey', async () => {
  const { client, server } = await pair();
  heard(client);
  const received = heard(server);
  client.protocol.rekey();
  sendIgnore(client.protocol);
  client.send(message(200));
  await expect.poll(() => received).toEqual([message(200)]);
});

test('IGNORE ends the first key exchange, which is strict', async () => {
  const [near, far] = await socketPair();
  const handshake = new Transport(far, { hostKey }, systemClock).handshake();
  const client = createProtocol(trusting, { write: (bytes) => near.write(bytes), error() {}, keysExchanged() {} });
  client.start();
  const greeting = Buffer.from('SSH-2.0-other\r\n');
  client.parse(greeting, 0, greeting.length);
  sendIgnore(client);
  await expect(handshake).rejects.toThrow('unexpected packet type 2');
});

test('a key exchange counts as congestion, and its end as a drain', async () => {
  const { client, server } = await pair({ clientRekeys: 20_000 });
  heard(server);
  const drained = new Promise<void>((drain) => client.listen({ message() {}, drain, closed() {} }));
  expect(client.congested).toBe(false);
  client.sendData(0, STDOUT, Buffer.alloc(30_000));
  expect(client.congested).toBe(true);
  await drained;
  expect(client.congested).toBe(false);
});

test('an unknown message is answered with its own sequence number', async () => {
  const { client, server } = await pair();
  const answers: Buffer[] = [];
  server.send = (payload) => void answers.push(payload);
  heard(server, () => server.unimplemented());
  client.send(message(MSG.ignore, ''));
  client.send(message(200));
  // Strict key exchange restarts the count, so these are packets 0 and 1.
  await expect.poll(() => answers).toEqual([message(MSG.unimplemented, 1)]);
});

test('the text of a disconnect reaches the peer', async () => {
  const { client, server } = await pair();
  server.disconnect('locked');
  await expect(client.next()).rejects.toThrow('the peer disconnected: locked');
});

test('a version line that arrives a byte at a time is read whole', async () => {
  const [near, far] = await socketPair();
  const server = new Transport(far, { hostKey }, systemClock);
  const handshake = server.handshake();
  let sending: Promise<unknown> = Promise.resolve();
  const write = (bytes: Buffer) => {
    const pieces = bytes.includes('SSH-2.0') ? [...bytes].map((byte) => Buffer.of(byte)) : [bytes];
    for (const piece of pieces) sending = sending.then(() => near.write(piece)).then(() => nextTurn());
  };
  const client = createProtocol(trusting, { write, error() {}, keysExchanged() {} });
  near.on('data', (data) => client.parse(data, 0, data.length));
  client.start();
  await handshake;
  expect(server.sessionId).toEqual(client._kex?.sessionID);
});

test('a packet beyond the limit of ssh2 is read after a login, and refused before one', async () => {
  const long = message(200, randomBytes(200_000));
  const [early, late] = [await pair(), await pair()];
  early.client.send(long);
  await expect(early.server.next()).rejects.toThrow('a packet of');
  const received = heard(late.server);
  late.client.send(long);
  await expect.poll(() => received[0]?.equals(long)).toBe(true);
});

test('encrypted packets are found however the stream is cut', async () => {
  const { client, server, far } = await pair();
  const received = heard(server);
  const [parse] = far.listeners('data') as ((chunk: Buffer) => void)[];
  let step = 1;
  far.removeAllListeners('data').on('data', (chunk: Buffer) => {
    for (let at = 0; at < chunk.length; at += step) parse!(chunk.subarray(at, at + step));
  });
  await property(
    fc.asyncProperty(
      fc.integer({ min: 1, max: 70 }),
      fc.array(fc.nat(100), { minLength: 1 }),
      async (size, lengths) => {
        step = size;
        const sent = lengths.map((length) => message(200, randomBytes(length)));
        for (const payload of sent) client.send(payload);
        while (received.length < sent.length && !server.ended) await nextTurn();
        expect(received.splice(0)).toEqual(sent);
      },
    ),
    100,
  );
});

test('nothing is read while it is paused', async () => {
  const { client, server, far } = await pair();
  const received = heard(server);
  const pause = new AbortController();
  server.pauseUntil(once(pause.signal, 'abort').then(() => {}));
  client.send(message(200));
  await expect.poll(() => far.readableLength).toBeGreaterThan(0);
  expect(received).toEqual([]);
  pause.abort();
  await expect.poll(() => received).toEqual([message(200)]);
});

test('a damaged packet closes the connection and throws nowhere', async () => {
  const { server, near } = await pair();
  near.write(Buffer.concat([Buffer.of(0, 0, 0, 32), randomBytes(48)]));
  await expect(server.next()).rejects.toThrow();
});

test('a peer that asks without ever reading is dropped', async () => {
  const { server, near } = await pair();
  near.pause();
  for (let count = 0; count < 10_000 && !server.ended; count++) server.send(message(200, Buffer.alloc(30_000)));
  expect(server.ended?.message).toContain('does not read');
});
