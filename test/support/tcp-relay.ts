import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';

/** A loopback link to the server that `url` names, which a test can cut or hang. It is closed when the test ends. */
export async function relayTo(url: string) {
  const [address, port] = /(?:127\.0\.0\.1|localhost):(\d+)/.exec(url)!;
  const sockets = new Set<Socket>();
  let cut = false;
  let hung = false;
  const server = createServer({ allowHalfOpen: true }, (client) => {
    if (cut) return void client.destroy();
    if (hung) return void sockets.add(client.on('error', () => {}));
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
    /** As when a host vanishes: nothing is answered or closed. Those connections stay dead after `mend`. */
    hang() {
      hung = true;
      for (const socket of sockets) socket.unpipe().removeAllListeners('close').pause();
    },
    mend() {
      cut = false;
      hung = false;
    },
  };
  onTestFinished(() => {
    link.cut();
    server.close();
  });
  return link;
}
