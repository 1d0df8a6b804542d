import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';

/** Output is paced well below this. Only a client that claims to read, and does not, gets here. */
const MAX_UNSENT_BYTES = 8 * 1024 * 1024;
/** How long the other end gets to take the last messages. */
const CLOSE_TIMEOUT_MS = 30_000;
const HEADER_BYTES = 5;
/** The fresh screen of the largest terminal, with a colour for every cell. */
const MAX_FRAME_BYTES = 32 * 1024 * 1024;

export type Message = string | Buffer;

/** Text and binary messages, to a client or to another instance. Nothing throws once the other end has gone. */
export interface Channel {
  send(message: Message): void;
  close(): void;
  /** Nothing is delivered before this is called. `closed` is called once, even if that has happened already. */
  listen(received: (message: Message) => void, closed: () => void): void;
}

export function socketChannel(socket: WebSocket): Channel {
  const dropIfClogged = (): void => {
    if (socket.bufferedAmount > MAX_UNSENT_BYTES) socket.terminate();
  };
  // The library answers each ping by itself, read or not.
  socket.on('ping', dropIfClogged).pause();
  return {
    send(message) {
      dropIfClogged();
      if (socket.readyState === socket.OPEN) socket.send(message);
    },
    close() {
      socket.resume();
      socket.close();
    },
    listen(received, closed) {
      socket.on('message', (data: Buffer, binary) => received(binary ? data : data.toString()));
      if (socket.readyState === socket.CLOSED) closed();
      else socket.once('close', closed);
      socket.resume();
    },
  };
}

/** Each message is one byte that says whether it is binary, a length of four bytes, and its content. */
export function streamChannel(stream: Duplex): Channel {
  return {
    send(message) {
      if (stream.writableLength > MAX_UNSENT_BYTES) stream.destroy();
      if (!stream.writable) return;
      const content = typeof message === 'string' ? Buffer.from(message) : message;
      const header = Buffer.alloc(HEADER_BYTES, typeof message === 'string' ? 0 : 1);
      header.writeUInt32BE(content.length, 1);
      stream.write(Buffer.concat([header, content]));
    },
    close() {
      if (stream.destroyed || stream.writableEnded) return;
      const timer = setTimeout(() => stream.destroy(), CLOSE_TIMEOUT_MS).unref();
      stream.once('close', () => clearTimeout(timer));
      stream.end().resume();
    },
    listen(received, closed) {
      let header: Buffer | null = null;
      const readAll = (): void => {
        for (;;) {
          header ??= stream.read(HEADER_BYTES) as Buffer | null;
          if (!header) return;
          const length = header.length === HEADER_BYTES ? header.readUInt32BE(1) : Number.POSITIVE_INFINITY;
          if (length > MAX_FRAME_BYTES) return void stream.destroy();
          const content = length === 0 ? Buffer.alloc(0) : (stream.read(length) as Buffer | null);
          if (!content || content.length < length) return;
          const binary = header[0] === 1;
          header = null;
          received(binary ? content : content.toString());
        }
      };
      if (stream.destroyed) closed();
      else
        stream
          .on('readable', readAll)
          .once('close', closed)
          .once('end', () => stream.destroy());
    },
  };
}

/** Passes messages both ways until either side closes. */
export function relay(one: Channel, other: Channel): void {
  one.listen(other.send, other.close);
  other.listen(one.send, one.close);
}
