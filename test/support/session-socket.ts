import type { WebSocket } from 'ws';
import { until } from './processes.js';

/** A client of a session's or a presence page's WebSocket, which acknowledges all output at once. */
export function sessionClient(socket: WebSocket) {
  const unread = [];
  let output = '';
  let bytes = 0;
  const send = (message: object) => socket.send(JSON.stringify(message));
  socket.on('message', (data: Buffer, binary) => {
    const message = binary ? undefined : JSON.parse(data.toString());
    if (binary) {
      output += data;
      bytes += data.length;
    } else unread.push(message);
    if (binary || message.type === 'ping') send({ type: 'ack', bytes });
  });
  socket.resume();

  /** The next message of this type, after which everything before it counts as read. */
  async function next(type: string, wanted = (_message) => true) {
    const message = await until(
      () => `a message "${type}" among ${JSON.stringify(unread)}`,
      () => unread.find((one) => one.type === type && wanted(one)),
    );
    unread.splice(0, unread.indexOf(message) + 1);
    return message;
  }

  async function challenge() {
    send({ type: 'challenge' });
    return (await next('challenge')).options;
  }

  return { socket, send, next, challenge, output: () => output };
}
