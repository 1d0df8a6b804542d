import { printable } from '../../session/printable.js';
import { Bridge, type Owner, tell } from './bridge.js';
import type { Channel } from './channel.js';
import type { Forwarding } from './forwarding.js';
import { refusalOfProgram } from './program-audit.js';
import {
  type ChannelRequest,
  exitStatus,
  type Program,
  readPlainText,
  readProgram,
  readSize,
  readTerminal,
  type SessionRequest,
  type Terminal,
} from './session-request.js';
import type { Visit } from './visit.js';
import { WireReader } from './wire.js';

/** What `ssh` itself exits with when the program never ran or was cut off. */
const EXIT_REFUSED = 255;
/** For the requests before a program starts. `sshd` takes 128 variables. */
const MAX_SETUP_REQUESTS = 256;
const MAX_SETUP_BYTES = 128 * 1024;

const REASON_VARIABLE = 'CHAPERONE_REASON';
const INVITE_VARIABLE = 'CHAPERONE_INVITE';
const RELAYED = new Set(['signal', 'break', 'eow@openssh.com']);

type Answer = (ok: boolean) => void;

/** Gathers what a client asks for on a session channel, and bridges it once it names a program. */
export class SessionChannel {
  private requests: ChannelRequest[] = [];
  private setupBytes = 0;
  private readonly variables = new Map<string, string>();
  private terminal: Terminal | undefined;
  private resized: Buffer | undefined;
  private bridge: Bridge | undefined;
  private finished = false;

  constructor(
    private readonly visit: Visit,
    private readonly forwarding: Forwarding,
    private readonly channel: Channel,
    private readonly onFinish: () => void,
  ) {
    channel.listen({
      data: (data) => this.bridge?.fromOwner(data),
      eof: () => this.bridge?.ownerEnded(),
      close: () => this.bridge?.ownerClosed(),
      closing: () => (this.bridge ? this.bridge.ownerClosing() : this.finish(undefined)),
      drain: () => this.bridge?.ownerDrained(),
      request: (name, body, answer) => this.handle({ name, body: Buffer.from(body) }, answer),
    });
  }

  private handle(request: ChannelRequest, answer: Answer): void {
    const program = readProgram(request);
    if (this.finished || this.visit.ended) answer(false);
    else if (request.name === 'window-change') answer(this.resize(request.body));
    else if (this.bridge && RELAYED.has(request.name)) this.bridge.relay(request, answer);
    else if (this.bridge) answer(false);
    else if (program) this.start(program, request, answer);
    else answer(this.prepare(request));
  }

  private resize(body: Buffer): boolean {
    if (!this.terminal) return false;
    const size = readSize(new WireReader(body));
    this.terminal = { ...this.terminal, ...size };
    if (this.bridge) this.bridge.resize(size, body);
    else this.resized = body;
    return true;
  }

  /** The target is not dialled yet, so these are answered for it. */
  private prepare(request: ChannelRequest): boolean {
    const { name, body } = request;
    this.setupBytes += body.length;
    if (this.requests.length >= MAX_SETUP_REQUESTS || this.setupBytes > MAX_SETUP_BYTES) return false;
    if (name === 'env') {
      const reader = new WireReader(body);
      const variable = readPlainText(reader);
      // Watchers are shown one value for each name, and it must be the one that the target has.
      if (this.variables.has(variable)) return false;
      this.variables.set(variable, readPlainText(reader));
      if (variable === REASON_VARIABLE || variable === INVITE_VARIABLE) return true;
    } else if (name === 'pty-req' && !this.terminal) {
      this.terminal = readTerminal(body);
    } else if (!this.forwarding.allowInSession(name)) return false;
    this.requests.push(request);
    return true;
  }

  private start(program: Program, last: ChannelRequest, answer: Answer): void {
    const { channel, variables, terminal } = this;
    const resize = this.resized ? [{ name: 'window-change', body: this.resized }] : [];
    const { [REASON_VARIABLE]: reason, [INVITE_VARIABLE]: invite, ...environment } = Object.fromEntries(variables);
    const requests = [...this.requests, ...resize, last];
    const request: SessionRequest = { program, terminal, requests, environment, reason, invite };
    this.requests = [];
    const owner: Owner = {
      write: (data, stream) => channel.write(data, stream),
      end: () => channel.end(),
      pause: () => channel.pause(),
      resume: () => channel.resume(),
      started: answer,
      relay: ({ name, body }) => channel.request(name, body),
      finish: (exit, refused) => this.finish(refused ? exitStatus(EXIT_REFUSED) : exit),
    };
    for (const notice of this.forwarding.takeNotices()) tell(owner, request, printable(notice));
    const refusal = refusalOfProgram(this.visit, request);
    if (!refusal) {
      this.bridge = new Bridge(this.visit, request, owner);
      return;
    }
    // OpenSSH would print nothing of ours after a failure reply.
    answer(true);
    tell(owner, request, printable(refusal.advice));
    owner.finish(undefined, true);
  }

  private finish(exit: ChannelRequest | undefined): void {
    if (this.finished) return;
    this.finished = true;
    this.bridge = undefined;
    this.channel.end();
    this.channel.close(exit);
    this.channel.resume();
    this.onFinish();
  }
}
