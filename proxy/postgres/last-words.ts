import type { Duplex } from 'node:stream';
import type { Clock } from '../../session/clock.js';

/** For a client to read its last message, and for a server to run what came just before a goodbye. */
export const LAST_WORDS_MS = 5_000;

export function hangUp(clock: Clock, socket: Duplex, lastWords?: Buffer): void {
  if (socket.destroyed) return;
  socket.once(
    'close',
    clock.after(LAST_WORDS_MS, () => socket.destroy()),
  );
  // What it still sends is read, since closing on unread bytes would reset the connection and lose the last words.
  if (!socket.writableEnded) socket.end(lastWords);
  socket.resume();
}
