import type { WebSocket } from 'ws';
import { printable } from '../../../session/printable.js';
import { Refusal } from '../../../session/refusal.js';
import type { ClientMessage, PresenceView, ServerMessage, SessionStatus } from '../../api/schemas/sessions.js';
import { refusalFrom } from '../client.js';
import { peerKeys, watcherKeys } from './keys.js';
import { TerminalView } from './terminal-view.js';
import { plainView, type View } from './view.js';
import { heldText, introduction, type Joined, presenceText, statusRows } from './wording.js';

const ACK_BYTES = 32 * 1024;
const TICK_MS = 500;
/** The server speaks every few seconds. Ticks are counted, not time, so being suspended is not taken for silence. */
const MAX_SILENT_TICKS = 60;
/** How long the server gets to answer our leaving. */
const CLOSE_MS = 1000;
const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

function connectionLost(): Refusal {
  return new Refusal('unavailable', 'connection_lost', 'The connection to the session was lost.', {
    hint: 'Run "chaperone sessions ls" to see whether it goes on.',
  });
}

/** One visit to a session, from the first message to the restored terminal. */
class Visit {
  readonly #socket: WebSocket;
  readonly #finish: (outcome: string | Refusal) => void;
  readonly #cleanUps: (() => void)[] = [];
  #view: View = plainView();
  #joined: Joined | undefined;
  #status: SessionStatus | undefined;
  #presence: { view: PresenceView; at: number } | undefined;
  #drawn = 0;
  #acknowledged = { bytes: 0, at: 0 };
  #silentTicks = 0;
  #over = false;

  constructor(socket: WebSocket, finish: (outcome: string | Refusal) => void) {
    this.#socket = socket;
    this.#finish = finish;
    const ticker = setInterval(() => this.#tick(), TICK_MS);
    this.#cleanUps.push(() => clearInterval(ticker));
    for (const signal of SIGNALS) this.#listen(process, signal, () => this.#leave());
    this.#listen(process, 'exit', () => this.#restore());
    socket.on('close', () => this.#end(connectionLost()));
    socket.on('message', (data: Buffer, binary) => {
      this.#silentTicks = 0;
      if (this.#over) return;
      if (binary) this.#view.output(data, () => this.#wasDrawn(data.length));
      else this.#receive(JSON.parse(data.toString()) as ServerMessage);
    });
    socket.resume();
  }

  #receive(message: ServerMessage): void {
    switch (message.type) {
      case 'joined':
        this.#begin(message);
        break;
      case 'status':
        this.#showStatus(message.status);
        break;
      case 'screen':
        this.#view.screen(message.size);
        if (message.skipped) this.#view.notice('You fell behind, and were skipped forward.');
        break;
      case 'resize':
        this.#view.resize(message.size);
        break;
      case 'notice':
        this.#view.notice(message.text);
        break;
      case 'presence':
        this.#showPresence(message.presence);
        break;
      case 'ping':
        this.#acknowledge();
        break;
      case 'error':
        this.#view.notice(printable(refusalFrom(message.error).advice));
        break;
      case 'refused':
        this.#end(refusalFrom(message.error));
        break;
      case 'ended':
        this.#end(message.removed ? new Refusal('denied', message.code, message.message) : message.message);
        break;
    }
  }

  #begin(joined: Joined): void {
    const { stdin, stdout } = process;
    this.#joined = joined;
    if (stdout.isTTY) {
      const view = new TerminalView(stdout, { types: joined.mode === 'peer' });
      this.#view = view;
      this.#listen(stdout, 'resize', () => {
        view.resized();
        if (joined.session.kind === 'ssh') this.#send({ type: 'refresh' });
      });
    }
    if (stdin.isTTY) stdin.setRawMode(true);
    this.#cleanUps.push(() => {
      if (stdin.isTTY) stdin.setRawMode(false);
      stdin.destroy();
    });
    // A terminal that hangs up is reported by SIGHUP, and other input may end without ending the visit.
    stdin.on('error', () => {});
    stdin.on('data', joined.mode === 'peer' ? this.#peerInput() : this.#watcherInput());
    this.#view.print(introduction(joined));
    this.#drawStatus();
  }

  #peerInput(): (chunk: Buffer) => void {
    const read = peerKeys();
    return (chunk) => {
      const { input, leave } = read(chunk);
      if (input.length > 0) {
        process.stdin.pause();
        this.#socket.send(input, () => process.stdin.resume());
      }
      if (leave) this.#leave();
    };
  }

  #watcherInput(): (chunk: Buffer) => void {
    const read = watcherKeys({ lines: !process.stdin.isTTY });
    return (chunk) => {
      const shortcut = read(chunk, Date.now());
      if (shortcut === 'leave') this.#leave();
      else if (shortcut === 'terminate') this.#send({ type: 'terminate' });
    };
  }

  #showStatus(status: SessionStatus): void {
    const held = heldText(status);
    if (!process.stdout.isTTY && held && held !== (this.#status && heldText(this.#status))) this.#view.notice(held);
    this.#status = status;
    this.#drawStatus();
  }

  #showPresence(view: PresenceView | null): void {
    if (view && view.id !== this.#presence?.view.id) {
      this.#view.print(['This session checks your presence. Open this page and keep it open:', `  ${view.link}`]);
    }
    this.#presence = view ? { view, at: Date.now() } : undefined;
    if (view && view.check !== 'idle') {
      this.#view.ring();
      if (!process.stdout.isTTY) this.#view.notice(`${presenceText(view, 0)} that page.`);
    }
    this.#drawStatus();
  }

  #drawStatus(): void {
    const presence = this.#presence && { view: this.#presence.view, sinceMs: Date.now() - this.#presence.at };
    if (this.#joined) this.#view.status(statusRows(this.#joined, this.#status, presence));
  }

  #tick(): void {
    if (++this.#silentTicks > MAX_SILENT_TICKS) this.#end(connectionLost());
    else this.#drawStatus();
  }

  /** Time counts too: on a slow terminal the server's pings are stuck behind the output. */
  #wasDrawn(bytes: number): void {
    this.#drawn += bytes;
    const last = this.#acknowledged;
    if (this.#drawn - last.bytes >= ACK_BYTES || Date.now() - last.at >= TICK_MS) this.#acknowledge();
  }

  #acknowledge(): void {
    this.#acknowledged = { bytes: this.#drawn, at: Date.now() };
    this.#send({ type: 'ack', bytes: this.#drawn });
  }

  #send(message: ClientMessage): void {
    if (!this.#over) this.#socket.send(JSON.stringify(message));
  }

  #listen(emitter: NodeJS.EventEmitter, event: string, listener: () => void): void {
    emitter.on(event, listener);
    this.#cleanUps.push(() => emitter.off(event, listener));
  }

  #leave(): void {
    this.#end('You left the session.');
  }

  #restore(): void {
    this.#view.close();
    for (const cleanUp of this.#cleanUps.splice(0)) cleanUp();
  }

  #end(outcome: string | Refusal): void {
    if (this.#over) return;
    this.#over = true;
    this.#socket.close();
    setTimeout(() => this.#socket.terminate(), CLOSE_MS).unref();
    this.#restore();
    this.#finish(outcome);
  }
}

/** Takes part in a session until it ends or the person leaves. Rejects when they are refused, removed or cut off. */
export async function watch(socket: WebSocket): Promise<void> {
  const outcome = await new Promise<string | Refusal>((resolve) => new Visit(socket, resolve));
  if (outcome instanceof Refusal) throw outcome;
  process.stderr.write(`${printable(outcome)}\n`);
}
