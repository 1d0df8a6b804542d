import type { AuditSink } from '../../session/audit-sink.js';
import type { Cancel, Clock } from '../../session/clock.js';
import type { LiveSession } from '../../session/live-session.js';
import type { DbPermit } from '../target.js';
import { contextOf, type EventContext, requestEvent } from './events.js';
import { Exchange } from './exchange.js';
import { type Frame, Framer, keeping } from './framing.js';
import { CLIENT, PostgresRefusal, protocolViolation, SERVER } from './messages.js';
import { parseRequest } from './requests.js';
import { type Entry, Transcript } from './transcript.js';

/** How much of a request is read. A moderated session may send none larger, since its watchers must see all of it. */
export const INSPECTED_BYTES = 1024 * 1024;
const REPORT_BYTES = 4096;
/** Where nobody depends on it, the transcript goes out in batches, which costs a busy session much less. */
const ONLOOKER_DELAY_MS = 50;
const ONLOOKER_BATCH = 16 * 1024;

const REQUESTS = [CLIENT.query, CLIENT.parse, CLIENT.bind, CLIENT.execute, CLIENT.close, CLIENT.functionCall];
const STEERING: readonly number[] = [CLIENT.describe, CLIENT.sync, CLIENT.copyDone, CLIENT.copyFail];
const EVERY_TYPE = Array.from({ length: 256 }, (_, type) => type);

/** A type that is not known here could do what the audit log would not show, so all are looked at. */
const FROM_CLIENT = keeping([
  [EVERY_TYPE, 0],
  [REQUESTS, INSPECTED_BYTES],
  [[CLIENT.copyData, CLIENT.flush], -1],
]);

const FROM_SERVER = keeping([
  [[SERVER.commandComplete, SERVER.error], REPORT_BYTES],
  [[SERVER.parseComplete, SERVER.bindComplete, SERVER.closeComplete, SERVER.rowDescription, SERVER.noData], 0],
  [[SERVER.emptyQuery, SERVER.portalSuspended, SERVER.copyIn, SERVER.copyOut, SERVER.ready], 0],
]);

function cannotBeShown(what: string, hint: string): PostgresRefusal {
  const text = `This session is moderated, and ${what} cannot be shown to its moderators.`;
  return new PostgresRefusal('0A000', 'denied', 'cannot_be_shown', text, { hint });
}

/** Reads both directions of a connection, for the audit log and the watchers. `push` throws to refuse a chunk. */
export class Conversation {
  readonly client = new Framer(FROM_CLIENT, (frame) => this.#fromClient(frame));
  readonly server = new Framer(FROM_SERVER, (frame) => this.#fromServer(frame));
  /** The client said goodbye, so what it sent before is meant to finish. */
  terminated = false;
  readonly #exchange = new Exchange<Entry>((entry) => this.#transcript.skipped(entry));
  readonly #transcript = new Transcript(
    (lines) => {
      this.#lines += lines;
    },
    (direction) => {
      const framer = direction === 'in' ? this.client : this.server;
      const bytes = framer.copyBytes;
      framer.copyBytes = 0;
      return bytes;
    },
  );
  readonly #context: EventContext;
  #lines = '';
  #auditBehind = false;
  #cancelShowing: Cancel | undefined;
  /** A connection that comes to need moderators loses its permit, so this can only be too strict. */
  readonly #moderated: boolean;

  constructor(
    permit: DbPermit,
    private readonly session: LiveSession,
    private readonly services: { audit: AuditSink; clock: Clock },
  ) {
    this.#moderated = permit.moderation.required();
    this.#context = contextOf(permit, session.id);
  }

  get busy(): boolean {
    return this.#exchange.busy;
  }

  /** Shows the watchers what was pushed. If they or the log are behind, gives what to wait for before reading on. */
  flush(): Promise<unknown> | undefined {
    const atOnce = this.#moderated || this.terminated || this.#lines.length > ONLOOKER_BATCH;
    const watchersBehind = atOnce && !this.show();
    if (this.#lines !== '') this.#cancelShowing ??= this.services.clock.after(ONLOOKER_DELAY_MS, () => this.show());
    const auditBehind = this.#auditBehind;
    this.#auditBehind = false;
    if (!watchersBehind && !auditBehind) return undefined;
    return Promise.all([watchersBehind && this.session.flowing(), auditBehind && this.services.audit.drained()]);
  }

  /** Sends the watchers what is waiting. False when one whom the session depends on is behind. */
  show(): boolean {
    const lines = this.#lines;
    this.#cancelShowing?.();
    this.#cancelShowing = undefined;
    this.#lines = '';
    return lines === '' || this.session.output(Buffer.from(lines));
  }

  #fromClient(frame: Frame): void {
    const request = parseRequest(frame);
    if (!request) {
      this.#steer(frame.type);
      return;
    }
    const cut = frame.sha256 !== undefined;
    if (!this.services.audit.emit(requestEvent(request, frame, this.#context))) this.#auditBehind = true;
    if (cut && this.#moderated)
      throw cannotBeShown('a statement or parameter set of more than 1 MiB', 'Split it up, or use COPY.');
    if (request.kind === 'function' && this.#moderated)
      throw cannotBeShown('a fast-path function call', 'Use SQL instead: lo_get and lo_put reach large objects.');
    this.#exchange.sent(frame.type, this.#transcript.request(request, cut));
  }

  #steer(type: number): void {
    if (type === CLIENT.terminate) this.terminated = true;
    else if (STEERING.includes(type)) this.#exchange.sent(type);
    else throw protocolViolation(`there is no message of type ${type}`);
    if (type === CLIENT.sync) this.#transcript.sync();
  }

  #fromServer({ type, body }: Frame): void {
    this.#transcript.reply(type, body, this.#exchange.received(type));
  }
}
