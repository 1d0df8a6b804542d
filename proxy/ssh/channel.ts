import { DataQueue } from './data-queue.js';
import { MSG, NO_BYTES, STDOUT, type Stream } from './messages.js';
import { ReplyQueue } from './reply-queue.js';
import type { Transport } from './ssh2/transport.js';
import { message, WireError } from './wire.js';

/** The most data in one packet, either way. It is what RFC 4253 makes every peer accept. */
export const MAX_PACKET_BYTES = 32 * 1024;
/** What any channel may have in flight, and so the most that a stalled one holds. */
export const FIRST_WINDOW_BYTES = 256 * 1024;
/** What a busy channel grows to while its connection has room. It is OpenSSH's size, so far links are as fast. */
export const FULL_WINDOW_BYTES = 2 * 1024 * 1024;
const MAX_WINDOW = 2 ** 32 - 1;

export interface ChannelListener {
  data(data: Buffer, stream: Stream): void;
  /** After all data. */
  eof(): void;
  /** After all data: the peer has closed the channel, or the connection is lost. Answer with `close`. */
  close(): void;
  /** As `close`, but at once, however much data is still held. */
  closing?(): void;
  /** Requests do not wait behind data. Without this they are refused. */
  request?(name: string, body: Buffer, reply: (ok: boolean) => void): void;
  /** After `write` returned false, everything has been sent. */
  drain(): void;
}

export interface Remote {
  id: number;
  window: number;
  maxPacket: number;
}

/** What a channel needs from its connection. */
export interface ChannelHost {
  transport: Pick<Transport, 'send' | 'sendData' | 'congested'>;
  /** Asks to grow to the full window. */
  grow(): boolean;
  /** Both sides have closed. */
  freed(grown: boolean): void;
}

/**
 * One channel, with flow control both ways. The peer is given more window only as the listener takes data, so pausing
 * stops the sender at its source. A channel starts paused.
 */
export class Channel {
  /** The connection went away before the peer closed the channel. */
  lost = false;
  private listener: ChannelListener | undefined;
  private readonly inbox = new DataQueue();
  private readonly outbox = new DataQueue();
  private readonly replies: ReplyQueue;
  private readonly awaited: ((ok: boolean) => void)[] = [];
  /** Messages that must follow all data: EOF, the exit status, close. */
  private readonly tail: Buffer[] = [];
  private windowSize = FIRST_WINDOW_BYTES;
  private windowLeft = FIRST_WINDOW_BYTES;
  private taken = 0;
  private paused = true;
  private delivering = false;
  private blocked = false;
  private peerEof: 'no' | 'held' | 'delivered' = 'no';
  private peerClose: 'no' | 'held' | 'delivered' = 'no';
  private ending = false;
  private ourClose: 'no' | 'held' | 'sent' = 'no';

  constructor(
    private readonly host: ChannelHost,
    private readonly remote: Remote,
  ) {
    this.replies = new ReplyQueue((data) => host.transport.send(message(data ? MSG.success : MSG.failure, remote.id)));
  }

  listen(listener: ChannelListener): void {
    this.listener = listener;
  }

  pause(): void {
    this.paused = true;
  }

  resume(): void {
    this.paused = false;
    this.deliver();
  }

  /** After false, stop until `drain`. Data after `end`, or after the peer's close, is dropped. */
  write(data: Buffer, stream: Stream = STDOUT): boolean {
    if (this.ending || this.peerClose !== 'no') return true;
    if (this.outbox.empty && data.length <= this.room()) {
      this.transmit(data, stream);
      return true;
    }
    this.outbox.push(data, stream);
    this.transmitHeld();
    this.blocked ||= !this.outbox.empty;
    return this.outbox.empty;
  }

  /** Forgets what has been written and not yet sent. */
  dropUnsent(): void {
    this.outbox.clear();
    this.flush();
  }

  end(): void {
    if (this.ending) return;
    this.ending = true;
    if (this.peerClose === 'no') this.tail.push(message(MSG.eof, this.remote.id));
    this.flush();
  }

  /** A request ahead of any unsent data. With `answered`, it wants a reply. */
  request(name: string, body: Buffer = NO_BYTES, answered?: (ok: boolean) => void): void {
    if (this.ourClose !== 'no' || this.peerClose !== 'no') {
      answered?.(false);
      return;
    }
    if (answered) this.awaited.push(answered);
    this.host.transport.send(message(MSG.request, this.remote.id, name, answered !== undefined, { raw: body }));
  }

  /**
   * Closes once all data has been sent, with `last` as the final request. The listener still hears of requests, such
   * as an exit status, and of the peer's close.
   */
  close(last?: { name: string; body: Buffer }): void {
    if (this.ourClose !== 'no') return;
    this.ourClose = 'held';
    this.ending = true;
    this.replies.failRest();
    if (last) this.tail.push(message(MSG.request, this.remote.id, last.name, false, { raw: last.body }));
    this.tail.push(message(MSG.close, this.remote.id));
    this.flush();
  }

  /** Closes at once. What is held in either direction, and whatever still comes, is dropped. */
  abort(): void {
    this.listener = undefined;
    this.inbox.clear();
    this.outbox.clear();
    this.close();
    this.flush();
  }

  /** Sends what the window and the connection now allow. */
  flush(): void {
    this.transmitHeld();
    if (!this.outbox.empty) return;
    for (const payload of this.tail.splice(0)) this.host.transport.send(payload);
    if (this.ourClose === 'held') {
      this.ourClose = 'sent';
      if (this.peerClose !== 'no') this.free();
    }
    if (!this.blocked) return;
    this.blocked = false;
    this.listener?.drain();
  }

  receiveData(data: Buffer, stream: Stream): void {
    if (data.length > this.windowLeft) throw new WireError('data beyond the channel window');
    if (this.peerEof !== 'no' || this.peerClose !== 'no') return;
    this.windowLeft -= data.length;
    if (this.ourClose !== 'no' && !this.listener) return;
    if (this.paused || !this.inbox.empty) this.inbox.push(data, stream);
    else this.hand(data, stream);
  }

  receiveWindow(bytes: number): void {
    this.remote.window = Math.min(this.remote.window + bytes, MAX_WINDOW);
    this.flush();
  }

  receiveEof(): void {
    if (this.peerEof === 'no') this.peerEof = 'held';
    this.deliver();
  }

  receiveRequest(name: string, wantsReply: boolean, body: Buffer): void {
    const reply = this.replies.expect(wantsReply && this.ourClose !== 'sent');
    if (this.listener?.request) this.listener.request(name, body, (ok) => reply(ok ? NO_BYTES : undefined));
    else reply(undefined);
  }

  receiveReply(ok: boolean): void {
    this.awaited.shift()?.(ok);
  }

  receiveClose(lost = false): void {
    if (this.peerClose !== 'no') return;
    this.peerClose = 'held';
    this.lost = lost;
    if (this.ourClose === 'sent') this.free();
    for (const answered of this.awaited.splice(0)) answered(false);
    this.listener?.closing?.();
    this.dropUnsent();
    this.deliver();
  }

  private room(): number {
    return this.host.transport.congested ? 0 : Math.min(this.remote.window, this.remote.maxPacket, MAX_PACKET_BYTES);
  }

  private transmit(data: Buffer, stream: Stream): void {
    if (data.length === 0) return;
    this.remote.window -= data.length;
    this.host.transport.sendData(this.remote.id, stream, data);
  }

  private transmitHeld(): void {
    while (!this.outbox.empty) {
      const room = this.room();
      const piece = room > 0 ? this.outbox.take(room) : undefined;
      if (!piece) return;
      this.transmit(piece.data, piece.stream);
    }
  }

  private deliver(): void {
    if (this.delivering) return;
    this.delivering = true;
    while (!this.paused) {
      const piece = this.inbox.take();
      if (piece) {
        this.hand(piece.data, piece.stream);
      } else if (this.peerEof === 'held') {
        this.peerEof = 'delivered';
        this.listener?.eof();
      } else if (this.peerClose === 'held') {
        this.peerClose = 'delivered';
        this.listener?.close();
      } else break;
    }
    this.delivering = false;
  }

  private hand(data: Buffer, stream: Stream): void {
    if (data.length > 0) this.listener?.data(data, stream);
    this.taken += data.length;
    if (this.taken < this.windowSize / 8 || this.ourClose === 'sent' || this.peerClose !== 'no') return;
    if (this.windowSize < FULL_WINDOW_BYTES && this.host.grow()) {
      this.taken += FULL_WINDOW_BYTES - this.windowSize;
      this.windowSize = FULL_WINDOW_BYTES;
    }
    this.windowLeft += this.taken;
    this.host.transport.send(message(MSG.windowAdjust, this.remote.id, this.taken));
    this.taken = 0;
  }

  private free(): void {
    this.host.freed(this.windowSize === FULL_WINDOW_BYTES);
  }
}
