import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { answerTunnel, openTunnel } from '../../../proxy/tunnel/agent-tunnel.js';
import { splice } from '../../../proxy/tunnel/calls.js';
import { systemClock } from '../../../session/clock.js';

async function socketPair(): Promise<[Socket, Socket]> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const near = connect((server.address() as AddressInfo).port, '127.0.0.1');
  const [[far]] = await Promise.all([once(server, 'connection'), once(near, 'connect')]);
  server.close();
  for (const socket of [near, far]) onTestFinished(() => void socket.on('error', () => {}).destroy());
  return [near, far];
}

/** A stream through a tunnel, and the target at its other end. */
async function throughTunnel() {
  const [[proxySide, agentSide], [dialled, target]] = await Promise.all([socketPair(), socketPair()]);
  let agentClosed;
  const join = (stream) => {
    agentClosed = once(stream, 'close');
    splice(stream, dialled);
  };
  void answerTunnel(agentSide, async (service) => (service === 'dial' ? join : () => {}), systemClock);
  const tunnel = openTunnel(proxySide, systemClock);
  const stream = await tunnel.call('dial', undefined);
  /** Resolves once the agent has let go of the stream, and the proxy has heard all that it sent until then. */
  const agentDone = () => agentClosed.then(() => tunnel.call('nothing', undefined));
  return { stream, target, agentDone };
}

test('what a target sent before it closed reaches a reader that is behind, even one that still writes', async () => {
  const { stream, target, agentDone } = await throughTunnel();
  const last = randomBytes(500_000);
  target.end(last);
  await agentDone();
  stream.write('too late');
  expect((await buffer(stream)).equals(last)).toBe(true);
  await expect.poll(() => stream.destroyed).toBe(true);
});

test('a stream that is destroyed closes its target at once', async () => {
  const { stream, target } = await throughTunnel();
  stream.destroy();
  await expect.poll(() => target.resume().destroyed).toBe(true);
});
