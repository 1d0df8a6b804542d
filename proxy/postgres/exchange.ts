import { CLIENT, PostgresRefusal, SERVER } from './messages.js';

/** More than a real pipeline fits into the socket buffers. Those bound nothing that the server reads and ignores. */
const MAX_UNANSWERED = 1_000_000;

const ENDED_BY_READY: readonly number[] = [CLIENT.query, CLIENT.sync, CLIENT.functionCall];

/** The replies that complete each message of the extended protocol. */
const COMPLETED_BY = new Map<number, readonly number[]>([
  [CLIENT.parse, [SERVER.parseComplete]],
  [CLIENT.bind, [SERVER.bindComplete]],
  [CLIENT.close, [SERVER.closeComplete]],
  [CLIENT.describe, [SERVER.rowDescription, SERVER.noData]],
  [CLIENT.execute, [SERVER.commandComplete, SERVER.emptyQuery, SERVER.portalSuspended]],
]);

const endsCopy = (type: number): boolean => type === CLIENT.copyDone || type === CLIENT.copyFail;

interface Waiting<Note> {
  type: number;
  note: Note | undefined;
  next: Waiting<Note> | undefined;
}

/**
 * Matches a server's replies to a client's messages, in a pipeline too. A client can confuse it, so it only informs:
 * the transcript, the idle timeout, and how long a backend is given to exit.
 */
export class Exchange<Note> {
  #first: Waiting<Note> | undefined;
  #last: Waiting<Note> | undefined;
  #length = 0;
  /** After an error in the extended protocol the server discards all up to Sync; during COPY IN it discards Sync. */
  #discarding: 'nothing' | 'until-sync' | 'syncs' = 'nothing';

  constructor(private readonly skipped: (note: Note) => void) {}

  /** Whether the server still owes a reply. */
  get busy(): boolean {
    return this.#first !== undefined;
  }

  sent(type: number, note?: Note): void {
    if (this.#discarding === 'until-sync' && type !== CLIENT.sync) {
      if (note !== undefined) this.skipped(note);
      return;
    }
    if (this.#discarding === 'syncs' && type === CLIENT.sync) return;
    this.#discarding = 'nothing';
    if (endsCopy(type) && !this.#first) return;
    if (++this.#length > MAX_UNANSWERED)
      throw new PostgresRefusal('54000', 'limit', 'db_pipeline_too_deep', 'Over a million messages are unanswered.', {
        hint: 'Send Sync, and read the results, more often.',
      });
    const waiting = { type, note, next: undefined };
    if (this.#first && this.#last) this.#last.next = waiting;
    else this.#first = waiting;
    this.#last = waiting;
  }

  /** Gives the note of the message that this reply belongs to. */
  received(reply: number): Note | undefined {
    const first = this.#first;
    // A COPY can fail before it has read the Sync that it would have discarded.
    if (!first && reply === SERVER.ready) this.#discarding = 'nothing';
    if (!first) return undefined;
    if (reply === SERVER.ready) this.#ready();
    else if (reply === SERVER.copyIn) this.#copyIn(first);
    else if (reply === SERVER.error) return this.#failed(first);
    else if (COMPLETED_BY.get(first.type)?.includes(reply)) this.#shift();
    return first.note;
  }

  #shift(): void {
    while (this.#first) {
      this.#first = this.#first.next;
      this.#length--;
      if (!this.#first || !endsCopy(this.#first.type)) break;
    }
    if (!this.#first) this.#last = undefined;
  }

  #ready(): void {
    while (this.#first && !ENDED_BY_READY.includes(this.#first.type)) this.#shift();
    this.#shift();
  }

  #copyIn(copy: Waiting<Note>): void {
    const dropNext = (): void => {
      copy.next = copy.next?.next;
      this.#length--;
    };
    while (copy.next?.type === CLIENT.sync) dropNext();
    if (copy.next && endsCopy(copy.next.type)) dropNext();
    else if (!copy.next) this.#discarding = 'syncs';
    if (!copy.next) this.#last = copy;
  }

  #failed({ type, note }: Waiting<Note>): Note | undefined {
    this.#discarding = 'nothing';
    if (ENDED_BY_READY.includes(type)) return note;
    for (; this.#first && this.#first.type !== CLIENT.sync; this.#shift()) {
      const later = this.#first.note;
      if (later !== undefined && later !== note) this.skipped(later);
    }
    if (!this.#first) this.#discarding = 'until-sync';
    return note;
  }
}
