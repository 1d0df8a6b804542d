import { type Cancel, type Clock, withDeadline } from '../../session/clock.js';
import { Channel, FIRST_WINDOW_BYTES, MAX_PACKET_BYTES, type Remote } from './channel.js';
import { MSG, NO_BYTES, OPEN_FAILURE, STDERR, STDOUT } from './messages.js';
import { type Reply, ReplyQueue } from './reply-queue.js';
import type { Transport } from './ssh2/transport.js';
import { message, WireError, WireReader } from './wire.js';

/** A browser behind `ssh -D` keeps a few hundred open. */
export const MAX_CHANNELS = 1024;
/** How many of them may have the full window at once. */
const MAX_FULL_WINDOWS = 16;
/** Tiny packets would multiply our work. Real clients ask for 16 KiB or more. */
const MIN_PACKET_BYTES = 256;
/** It is held while the far side decides. Real ones hold two addresses at most. */
const MAX_OPEN_BYTES = 4096;
/** Longer than a target's own attempt to connect for a forwarded port. */
const ANSWER_TIMEOUT_MS = 150_000;
/** A packet now and then keeps load balancers from dropping a quiet connection, and makes TCP notice a dead peer. */
const HEARTBEAT_MS = 45_000;

/** The peer's "no" to opening a channel. */
export class OpenFailure extends Error {
  constructor(
    readonly reason: number,
    text: string,
  ) {
    super(text);
  }
}

export class ConnectionLost extends OpenFailure {
  constructor() {
    super(OPEN_FAILURE.connectFailed, 'the connection was lost');
  }
}

/** A channel that the peer wants. Call one of the two methods, once. */
export interface OpenRequest {
  type: string;
  body: Buffer;
  accept(): Channel;
  refuse(reason: number, text: string): void;
}

export interface LinkListener {
  open(request: OpenRequest): void;
  request(name: string, body: Buffer, reply: Reply): void;
  /** Its channels have been told already. */
  closed(error: Error): void;
}

interface Opening {
  resolve(channel: Channel): void;
  reject(error: Error): void;
}

function readRemote(reader: WireReader): Remote {
  const remote = { id: reader.uint32(), window: reader.uint32(), maxPacket: reader.uint32() };
  if (remote.maxPacket < MIN_PACKET_BYTES) throw new WireError('the maximum packet size is too small');
  return remote;
}

/** Held data keeps its whole packet in memory, so bytes behind it would escape the window. */
function readData(reader: WireReader): Buffer {
  const data = reader.bytes();
  reader.end();
  return data;
}

/** The connection protocol of RFC 4254 over an authenticated transport. It is the same for both ends. */
export class Link {
  private readonly channels = new Map<number, Channel>();
  private readonly opening = new Map<number, Opening>();
  private readonly awaited: Reply[] = [];
  private readonly replies: ReplyQueue;
  private undecided = 0;
  private fullWindows = 0;
  private nextId = 0;
  private onEmpty: (() => void) | undefined;
  private stopHeartbeat: Cancel = () => {};

  constructor(
    private readonly transport: Transport,
    private readonly clock: Clock,
  ) {
    this.replies = new ReplyQueue((data) =>
      transport.send(data ? message(MSG.globalSuccess, { raw: data }) : message(MSG.globalFailure)),
    );
  }

  listen(listener: LinkListener): void {
    this.stopHeartbeat = this.clock.every(HEARTBEAT_MS, () => this.heartbeat());
    this.transport.listen({
      message: (payload) => this.receive(payload, listener),
      drain: () => this.shareRoom(),
      closed: (error) => {
        this.abandon();
        listener.closed(error);
      },
    });
  }

  /** Rejects with an OpenFailure when the peer refuses or is gone. */
  async open(type: string, body: Buffer = NO_BYTES): Promise<Channel> {
    if (this.transport.ended) throw new ConnectionLost();
    if (this.size >= MAX_CHANNELS) throw new OpenFailure(OPEN_FAILURE.resourceShortage, 'too many channels');
    const id = this.freshId();
    const opened = new Promise<Channel>((resolve, reject) => this.opening.set(id, { resolve, reject }));
    this.transport.send(message(MSG.open, type, id, FIRST_WINDOW_BYTES, MAX_PACKET_BYTES, { raw: body }));
    return withDeadline(this.clock, ANSWER_TIMEOUT_MS, opened, () => {
      opened.then((late) => late.abort()).catch(() => {});
      return new OpenFailure(OPEN_FAILURE.connectFailed, 'no answer');
    });
  }

  /** The data of the peer's success, or undefined if it refuses. */
  async request(name: string, body: Buffer): Promise<Buffer | undefined> {
    if (this.transport.ended) return undefined;
    const answer = new Promise<Buffer | undefined>((resolve) => this.awaited.push(resolve));
    this.transport.send(message(MSG.globalRequest, name, true, { raw: body }));
    return withDeadline(this.clock, ANSWER_TIMEOUT_MS, answer, () => new Error(`no answer to ${name}`));
  }

  pauseUntil(ready: Promise<void>): void {
    this.transport.pauseUntil(ready);
  }

  disconnect(text: string): void {
    this.transport.disconnect(text);
  }

  /** Calls `run` once no channel is left, which may be now. */
  whenEmpty(run: () => void): void {
    if (this.channels.size === 0) run();
    else this.onEmpty = run;
  }

  private get size(): number {
    return this.channels.size + this.opening.size + this.undecided;
  }

  private freshId(): number {
    do this.nextId = (this.nextId + 1) % 2 ** 31;
    while (this.channels.has(this.nextId) || this.opening.has(this.nextId));
    return this.nextId;
  }

  private heartbeat(): void {
    this.transport.send(message(MSG.globalRequest, 'keepalive@openssh.com', false));
  }

  /** Whoever fills the connection goes to the back, so that one transfer cannot starve the other channels. */
  private shareRoom(): void {
    for (const [id, channel] of [...this.channels]) {
      channel.flush();
      if (!this.transport.congested) continue;
      if (this.channels.delete(id)) this.channels.set(id, channel);
      return;
    }
  }

  private receive(payload: Buffer, listener: LinkListener): void {
    const reader = new WireReader(payload);
    const type = reader.byte();
    if (type >= MSG.windowAdjust && type <= MSG.failure) {
      this.receiveForChannel(type, reader);
    } else if (type === MSG.open) {
      this.receiveOpen(reader, listener);
    } else if (type === MSG.openConfirmation || type === MSG.openFailure) {
      this.receiveOpenAnswer(type, reader);
    } else if (type === MSG.globalRequest) {
      const [name, wantsReply] = [reader.text(), reader.boolean()];
      listener.request(name, reader.rest(), this.replies.expect(wantsReply));
    } else if (type === MSG.globalSuccess || type === MSG.globalFailure) {
      this.awaited.shift()?.(type === MSG.globalSuccess ? reader.rest() : undefined);
    } else if (type !== MSG.authRequest) {
      this.transport.unimplemented();
    }
  }

  private receiveForChannel(type: number, reader: WireReader): void {
    const channel = this.channels.get(reader.uint32());
    // OpenSSH can send a request or a reply just after its close, so a message for a freed channel is no error.
    if (!channel) return;
    if (type === MSG.data) channel.receiveData(readData(reader), STDOUT);
    else if (type === MSG.windowAdjust) channel.receiveWindow(reader.uint32());
    else if (type === MSG.eof) channel.receiveEof();
    else if (type === MSG.close) channel.receiveClose();
    else if (type === MSG.request) channel.receiveRequest(reader.text(), reader.boolean(), reader.rest());
    else if (type !== MSG.extendedData) channel.receiveReply(type === MSG.success);
    else if (reader.uint32() === STDERR) channel.receiveData(readData(reader), STDERR);
    else throw new WireError('an unknown kind of extended data');
  }

  private receiveOpen(reader: WireReader, listener: LinkListener): void {
    const type = reader.text();
    const remote = readRemote(reader);
    const body = reader.rest();
    if (body.length > MAX_OPEN_BYTES) throw new WireError('the request for a channel is too long');
    const full = this.size >= MAX_CHANNELS;
    this.undecided++;
    const request: OpenRequest = {
      type,
      body: Buffer.from(body),
      accept: () => {
        this.undecided--;
        const id = this.freshId();
        this.transport.send(message(MSG.openConfirmation, remote.id, id, FIRST_WINDOW_BYTES, MAX_PACKET_BYTES));
        return this.add(id, remote);
      },
      refuse: (reason, text) => {
        this.undecided--;
        this.transport.send(message(MSG.openFailure, remote.id, reason, text, ''));
      },
    };
    if (full) request.refuse(OPEN_FAILURE.resourceShortage, `A connection carries at most ${MAX_CHANNELS} channels.`);
    else listener.open(request);
  }

  private receiveOpenAnswer(type: number, reader: WireReader): void {
    const id = reader.uint32();
    const opening = this.opening.get(id);
    if (!opening) throw new WireError('an answer for a channel that was not asked for');
    if (type === MSG.openConfirmation) opening.resolve(this.add(id, readRemote(reader)));
    else opening.reject(new OpenFailure(reader.uint32(), reader.text()));
    this.opening.delete(id);
  }

  private add(id: number, remote: Remote): Channel {
    const grow = (): boolean => this.fullWindows < MAX_FULL_WINDOWS && ++this.fullWindows > 0;
    const freed = (grown: boolean): void => {
      if (grown) this.fullWindows--;
      this.channels.delete(id);
      if (this.channels.size === 0) this.onEmpty?.();
    };
    const channel = new Channel({ transport: this.transport, grow, freed }, remote);
    this.channels.set(id, channel);
    if (this.transport.ended) channel.receiveClose(true);
    return channel;
  }

  private abandon(): void {
    this.stopHeartbeat();
    for (const opening of this.opening.values()) opening.reject(new ConnectionLost());
    this.opening.clear();
    for (const answered of this.awaited.splice(0)) answered(undefined);
    for (const channel of [...this.channels.values()]) channel.receiveClose(true);
  }
}
