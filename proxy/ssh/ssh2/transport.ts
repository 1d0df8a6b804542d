import type { Duplex } from 'node:stream';
import type { Clock } from '../../../session/clock.js';
import { readPrefix } from '../../read-prefix.js';
import { type Greeting, parseGreeting } from '../greeting.js';
import { DISCONNECT, MSG, NO_BYTES, STDOUT, type Stream } from '../messages.js';
import { message, WireError, WireReader } from '../wire.js';
import { WriteBatch } from '../write-batch.js';
import { allowLongPackets } from './gcm-reader.js';
import { packetAllocator } from './packets.js';
import { createProtocol, type Decipher, PAYLOAD_OFFSET, type Protocol, type Role } from './protocol.js';

/** Channels stop sending when this much waits for the socket. */
const CONGESTED_BYTES = 512 * 1024;
/** Only replies can pile up beyond congestion, so a peer that gets here asks without ever reading. */
const MAX_BACKLOG_BYTES = 4 * 1024 * 1024;
/** OpenSSH's limit, and before a login the least that RFC 4253 allows. */
const MAX_PACKET_BYTES = 256 * 1024;
const MAX_LOGIN_PACKET_BYTES = 35_000;
/** A login takes two messages for each key that the client offers, and few others. */
const MAX_LOGIN_MESSAGES = 256;
const MAX_UNREAD_LOGIN_MESSAGES = 8;
/** Well inside the limits of RFC 4344, for peers that never rekey. A packet counts as at least 64 bytes. */
const REKEY_BYTES = 16 * 1024 ** 3;
const PACKET_COST_BYTES = 64;
/** How long a closed connection may take to send what it still holds. */
const LINGER_MS = 5000;

const CHATTER: readonly (number | undefined)[] = [MSG.ignore, MSG.debug, MSG.unimplemented];

/** For the rest of a rekey. Strict key exchange forbids these in the first exchange only, but ssh2 does in every one. */
function allowChatter(decipher: Decipher): void {
  const exchange = decipher._onPayload;
  decipher._onPayload = (payload) => (CHATTER.includes(payload[0]) ? undefined : exchange(payload));
}

export interface TransportListener {
  message(payload: Buffer): void;
  /** `congested` has become false. */
  drain(): void;
  closed(error: Error): void;
}

/** One encrypted SSH connection, as whole messages. A login pulls them with `next`; afterwards, `listen` pushes them. */
export class Transport {
  /** Why it closed, once it has. */
  ended: Error | undefined;
  private readonly protocol: Protocol;
  private readonly batch: WriteBatch;
  private readonly allocate: ReturnType<typeof packetAllocator>;
  private listener: TransportListener | undefined;
  private readonly unread: Buffer[] = [];
  private wake: (() => void) | undefined;
  private loginMessages = 0;
  private secured = false;
  /** What was sent during a key exchange. */
  private held: Buffer[] = [];
  private heldBytes = 0;
  private wantsDrain = false;
  private bytesUnderKey = 0;

  constructor(
    private readonly socket: Duplex,
    role: Role,
    private readonly clock: Clock,
    private readonly rekeyBytes = REKEY_BYTES,
  ) {
    this.batch = new WriteBatch(socket);
    this.allocate = packetAllocator(this.batch);
    this.protocol = createProtocol(role, {
      write: (bytes) => this.batch.add(bytes),
      error: (error) => this.shut(error),
      keysExchanged: () => this.keysExchanged(),
    });
    const exchangeKeys = this.protocol._onPayload;
    this.protocol._onPayload = (payload) => {
      if (!this.listener && ++this.loginMessages > MAX_LOGIN_MESSAGES) throw new WireError('the login takes too long');
      if (payload[0] === MSG.kexInit) {
        const next = exchangeKeys(payload);
        allowChatter(this.protocol._decipher);
        return next;
      }
      this.receive(payload);
      return this.ended ? Infinity : undefined;
    };
    socket.on('error', (error) => this.shut(error));
    socket.on('end', () => this.shut(new Error('the peer closed the connection')));
    socket.on('drain', () => this.drained());
    socket.once('close', () => {
      this.shut(new Error('the connection closed'));
      this.protocol.cleanup();
    });
  }

  /** Exchanges version lines and keys. The caller owns the deadline. */
  async handshake(onGreeting?: (greeting: Greeting) => void): Promise<void> {
    this.protocol.start();
    // ssh2 garbles a version line that arrives in three pieces, so it is given one.
    const greeting = await readPrefix(this.socket, parseGreeting);
    onGreeting?.(greeting);
    this.parse(Buffer.from(`${greeting.version}\r\n`, 'latin1'));
    this.socket.on('data', (chunk: Buffer) => this.parse(chunk)).resume();
    await this.until(() => this.secured);
  }

  get sessionId(): Buffer {
    const id = this.protocol._kex?.sessionID;
    if (!id) throw new Error('there is no session before the handshake');
    return id;
  }

  /** While true, channels must hold their data. Having seen true, the listener is told when that ends. */
  get congested(): boolean {
    const congested = this.protocol._kexinit !== undefined || this.socket.writableLength >= CONGESTED_BYTES;
    this.wantsDrain ||= congested;
    return congested;
  }

  async next(): Promise<Buffer> {
    await this.until(() => this.unread.length > 0);
    return this.unread.shift() ?? NO_BYTES;
  }

  listen(listener: TransportListener): void {
    this.listener = listener;
    if (this.ended) listener.closed(this.ended);
    try {
      for (const payload of this.unread.splice(0)) if (!this.ended) listener.message(payload);
    } catch (error) {
      this.fail(error);
    }
  }

  send(payload: Buffer): void {
    if (this.ended) return;
    if (this.heldBytes + this.socket.writableLength > MAX_BACKLOG_BYTES) {
      this.shut(new WireError('the peer does not read what it asks for'));
    } else if (this.protocol._kexinit !== undefined) {
      this.held.push(payload);
      this.heldBytes += payload.length + PACKET_COST_BYTES;
    } else {
      const packet = this.allocate(this.protocol._cipher, payload.length);
      packet.set(payload, PAYLOAD_OFFSET);
      this.encrypt(packet);
    }
  }

  /** Only while not `congested`. The data is copied once, into the packet that is then encrypted in place. */
  sendData(channel: number, stream: Stream, data: Buffer): void {
    if (this.ended) return;
    const packet = this.allocate(this.protocol._cipher, (stream === STDOUT ? 9 : 13) + data.length);
    packet[PAYLOAD_OFFSET] = stream === STDOUT ? MSG.data : MSG.extendedData;
    let offset = packet.writeUInt32BE(channel, PAYLOAD_OFFSET + 1);
    if (stream !== STDOUT) offset = packet.writeUInt32BE(stream, offset);
    packet.set(data, packet.writeUInt32BE(data.length, offset));
    this.encrypt(packet);
  }

  /** Reads nothing more from the peer until `ready` resolves. */
  pauseUntil(ready: Promise<void>): void {
    if (this.ended || this.socket.isPaused()) return;
    this.socket.pause();
    ready.then(
      () => this.socket.resume(),
      (error) => this.fail(error),
    );
  }

  /** The answer that RFC 4253 asks for when the message being handled is of an unknown type. */
  unimplemented(): void {
    this.send(message(MSG.unimplemented, (this.protocol._decipher.inSeqno - 1) >>> 0));
  }

  /** OpenSSH prints the text. */
  disconnect(text: string): void {
    if (this.secured) this.send(message(MSG.disconnect, DISCONNECT.byApplication, text, ''));
    this.shut(new Error(text));
  }

  fail(cause: unknown): void {
    const error = cause instanceof Error ? cause : new Error(String(cause));
    const text = error instanceof WireError ? `Protocol error: ${error.message}.` : 'Protocol error.';
    if (this.secured) this.send(message(MSG.disconnect, DISCONNECT.protocolError, text, ''));
    this.shut(error);
  }

  private async until(ready: () => boolean): Promise<void> {
    while (!ready()) {
      if (this.ended) throw this.ended;
      await new Promise<void>((resolve) => {
        this.wake = resolve;
      });
    }
  }

  private parse(chunk: Buffer): void {
    if (this.ended) return;
    this.bytesUnderKey += chunk.length;
    try {
      this.protocol.parse(chunk, 0, chunk.length);
    } catch (error) {
      this.fail(error);
    }
  }

  private receive(payload: Buffer): void {
    const type = payload[0];
    if (type === MSG.disconnect) {
      this.shut(new Error(`the peer disconnected: ${new WireReader(payload, 5).text()}`));
    } else if (type === MSG.ignore || type === MSG.debug || type === MSG.unimplemented || type === MSG.extInfo) {
      return;
    } else if (this.listener) {
      this.listener.message(payload);
    } else {
      if (this.unread.push(payload) > MAX_UNREAD_LOGIN_MESSAGES) throw new WireError('too many messages at once');
      this.wake?.();
    }
  }

  private encrypt(packet: Buffer): void {
    this.protocol._cipher.encrypt(packet);
    this.bytesUnderKey += packet.length + PACKET_COST_BYTES;
    if (this.bytesUnderKey >= this.rekeyBytes && this.listener) this.protocol.rekey();
  }

  private keysExchanged(): void {
    allowLongPackets(this.protocol._decipher, () => (this.listener ? MAX_PACKET_BYTES : MAX_LOGIN_PACKET_BYTES));
    this.secured = true;
    this.bytesUnderKey = 0;
    const held = this.held;
    this.held = [];
    this.heldBytes = 0;
    for (const payload of held) this.send(payload);
    this.wake?.();
    this.drained();
  }

  private drained(): void {
    if (!this.wantsDrain || this.ended || this.congested) return;
    this.wantsDrain = false;
    try {
      this.listener?.drain();
    } catch (error) {
      this.fail(error);
    }
  }

  private shut(error: Error): void {
    if (this.ended) return;
    this.ended = error;
    this.held = [];
    this.batch.flush();
    if (!this.socket.destroyed) {
      // Reading on keeps the kernel from resetting the connection before the peer has read why it ends.
      this.socket.end().resume();
      this.socket.once(
        'close',
        this.clock.after(LINGER_MS, () => this.socket.destroy()),
      );
    }
    this.wake?.();
    // Not from inside whichever `send` found the connection dead.
    const { listener } = this;
    if (listener) queueMicrotask(() => listener.closed(error));
  }
}
