import type { Duplex } from 'node:stream';
import type { Cancel, Clock } from '../../session/clock.js';
import type { LiveSession } from '../../session/live-session.js';
import { asRefusal } from '../../session/refusal.js';
import type { Conversation } from './conversation.js';
import type { Framer } from './framing.js';
import { noticeMessage } from './messages.js';

/** Unsent bytes in one direction. Several TLS records, so that a bulk transfer is written in few calls. */
const BUFFERED_BYTES = 256 * 1024;
/** Notices wait for the end of the server's present message. Past this many, the oldest are stale anyway. */
const WAITING_NOTICES = 64;

/** One direction. Chunks are forwarded as they came, each after the conversation has read it. */
class Pump {
  /** What arrived during a pause. Reading goes on, up to the bound, so that a side that hangs up is noticed. */
  #held: Buffer[] = [];
  #heldBytes = 0;
  #waits = 0;
  #stopped = false;

  constructor(
    private readonly relay: Relay,
    private readonly from: Duplex,
    private readonly to: Duplex,
    private readonly framer: Framer,
  ) {
    from.on('data', (chunk: Buffer) => this.#take(chunk));
  }

  /** From here on, what is read is dropped. */
  stop(): void {
    this.#stopped = true;
    this.#held = [];
    this.from.resume();
  }

  resume(): void {
    const held = this.#held;
    this.#held = [];
    this.#heldBytes = 0;
    for (const chunk of held) this.#take(chunk);
    if (this.#waits === 0 && this.#heldBytes < BUFFERED_BYTES) this.from.resume();
  }

  #take(chunk: Buffer): void {
    const { session, conversation } = this.relay;
    if (this.#stopped) return;
    if (session.state !== 'running') {
      this.#held.push(chunk);
      this.#heldBytes += chunk.length;
      if (this.#heldBytes >= BUFFERED_BYTES) this.from.pause();
      return;
    }
    try {
      this.framer.push(chunk);
    } catch (error) {
      this.relay.refused = true;
      session.close(asRefusal(error));
      return;
    }
    const behind = conversation.flush();
    this.to.write(chunk);
    this.relay.moved(this.from);
    if (behind) this.#waitFor(behind);
    if (this.to.writableLength > BUFFERED_BYTES) this.#waitFor(new Promise((done) => this.to.once('drain', done)));
  }

  #waitFor(condition: Promise<unknown>): void {
    this.#waits++;
    this.from.pause();
    condition.then(
      () => {
        this.#waits--;
        this.resume();
      },
      (error: unknown) => this.relay.session.close(asRefusal(error)),
    );
  }
}

export interface IdleTimeout {
  clock: Clock;
  ms: number;
  expired(): void;
}

/** Carries a started connection both ways, at the pace of the slower side, the audit log and the moderators. */
export class Relay {
  /** A chunk was read and not forwarded, so the conversation is ahead of what the other side has. */
  refused = false;
  readonly #pumps: readonly Pump[];
  #notices: string[] = [];
  #activeAt = 0;
  #wasBusy = false;
  #cancelIdleCheck: Cancel | undefined;

  constructor(
    readonly session: LiveSession,
    readonly conversation: Conversation,
    private readonly client: Duplex,
    server: Duplex,
    private readonly idle: IdleTimeout | undefined,
  ) {
    this.#pumps = [
      new Pump(this, client, server, conversation.client),
      new Pump(this, server, client, conversation.server),
    ];
    this.resume();
    if (idle) this.#checkIdleness(idle);
  }

  resume(): void {
    if (this.idle) this.#activeAt = this.idle.clock.now();
    for (const pump of this.#pumps) pump.resume();
  }

  stop(): void {
    this.#cancelIdleCheck?.();
    for (const pump of this.#pumps) pump.stop();
  }

  notify(line: string): void {
    this.#notices = [...this.#notices, line].slice(-WAITING_NOTICES);
    this.#sendNotices();
  }

  moved(from: Duplex): void {
    if (this.#notices.length > 0) this.#sendNotices();
    if (!this.idle) return;
    // A notification that nobody asked for just now is not the client's activity.
    if (from === this.client || this.#wasBusy) this.#activeAt = this.idle.clock.now();
    this.#wasBusy = this.conversation.busy;
  }

  #sendNotices(): void {
    if (!this.conversation.server.atBoundary || this.client.writableLength > BUFFERED_BYTES) return;
    this.client.write(Buffer.concat(this.#notices.splice(0).map(noticeMessage)));
  }

  #checkIdleness(idle: IdleTimeout): void {
    const occupied = this.conversation.busy || this.session.state !== 'running';
    const left = occupied ? idle.ms : this.#activeAt + idle.ms - idle.clock.now();
    if (left <= 0) idle.expired();
    else this.#cancelIdleCheck = idle.clock.after(left, () => this.#checkIdleness(idle));
  }
}
