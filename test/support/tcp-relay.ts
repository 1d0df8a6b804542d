import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';

/** A loopback link to the server that `url` names, which a test can cut. It is closed when the test ends. */
export async function relayTo(url: string) {
  const [address, port] = /(?:127\.0\.0\.1|localhost):(\d+)/.exec(url)!;
  const sockets = new Set<Socket>();
  let cut = false;
  const server = createServer((client) => {
    if (cut) return void client.destroy();
    const target = connect(Number(port), '127.0.0.1');
    for (const [from, to] of [
      [client, target],
      [target, client],
    ]) {
      sockets.add(from.setNoDelay());
      from.on('error', () => {}).on('close', () => sockets.delete(from) && to.destroy());
      from.pipe(to);
    }
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const link = {
    url: url.replace(address, `127.0.0.1:${(server.address() as AddressInfo).port}`),
    cut() {
      cut = true;
      for (const socket of sockets) socket.destroy();
    },
    mend() {
      cut = false;
    },
  };
  onTestFinished(() => {
    link.cut();
    server.close();
  });
  return link;
}
