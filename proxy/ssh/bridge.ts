import type { LiveSession, SessionDriver, TerminalSize } from '../../session/live-session.js';
import { printable, printableLines } from '../../session/printable.js';
import { Refusal } from '../../session/refusal.js';
import type { Channel } from './channel.js';
import { STDERR, STDOUT, type Stream } from './messages.js';
import { ProgramAudit } from './program-audit.js';
import { createResizeLimit, type ResizeLimit } from './resize-limit.js';
import { type ChannelRequest, type Exit, readExit, type SessionRequest } from './session-request.js';
import { noticeLine } from './user-auth.js';
import { targetLost, type Visit } from './visit.js';

const CTRL_C = 0x03;
/** Signals that wait for the target to be dialled. */
const MAX_EARLY_REQUESTS = 32;
/** A signal's name, or the length of a break. */
const MAX_RELAYED_BYTES = 256;
/** The setup requests whose failure on the target the person should hear of. */
const WORTH_A_NOTICE = new Map([
  ['pty-req', 'a terminal'],
  ['x11-req', 'X11 forwarding'],
]);

/** The person's end of a session: an SSH channel, or a browser's socket. It starts paused. */
export interface Owner extends Pick<Channel, 'write' | 'end' | 'pause' | 'resume'> {
  /** Whether the program could start. It is called once. */
  started(ok: boolean): void;
  /** A request from the target that needs no reply. */
  relay(request: ChannelRequest): void;
  /** Closes after all output. With `refused`, the proxy ended the session and has written why. */
  finish(exit: Exit | undefined, refused: boolean): void;
}

/** With a terminal our words go to the screen. Without one, standard output belongs to the program alone. */
export function tell(owner: Owner, request: SessionRequest, line: string): void {
  owner.write(Buffer.from(noticeLine(line)), request.terminal ? STDOUT : STDERR);
}

/** One session between its owner and a channel on the target, under the gate. It holds each side to the other's pace. */
export class Bridge implements SessionDriver {
  private readonly session: LiveSession;
  private readonly audit: ProgramAudit;
  private readonly resizes: ResizeLimit;
  private target: Channel | undefined;
  private exit: Exit | undefined;
  private resizing: Buffer | undefined;
  private announced = false;
  private admitted = false;
  private outputEnded = false;
  private ownerGone = false;
  /** Who is behind. Input waits for the target; output for the owner and the session. */
  private readonly behind = { target: false, owner: false, session: false };
  private readonly early: ((target: Channel) => void)[] = [];
  /** What peers typed while `unseen`. Their seats bound it. */
  private readonly peerInput: Buffer[] = [];
  private readonly peersWaiting: (() => void)[] = [];

  constructor(
    private readonly visit: Visit,
    private readonly request: SessionRequest,
    private readonly owner: Owner,
  ) {
    const { program, terminal, environment, reason, invite } = request;
    const { permit, proxy } = visit;
    const command = program.kind === 'shell' ? undefined : program.text;
    const invited = invite?.split(',').flatMap((name) => name.trim() || []);
    const { recording } = permit.options;
    const spec = { permit, terminal, recording, command, settings: environment, reason, invited };
    this.session = proxy.sessions.open(spec, this);
    this.audit = new ProgramAudit(visit, program, this.session.id);
    this.resizes = createResizeLimit(proxy.clock);
    visit.sessions.add(this);
    this.connect().catch((error) => this.stop(visit.refusalFor(error)));
  }

  get id(): string {
    return this.session.id;
  }

  /** It waits for moderators. */
  get held(): boolean {
    const { state } = this.session;
    return state === 'paused' || (!this.admitted && this.visit.permit.moderation.required());
  }

  /** An owner who reads nothing stops the output for moderators too, so nobody may type meanwhile. */
  private get unseen(): boolean {
    return this.behind.owner && this.visit.permit.moderation.required();
  }

  fromOwner(data: Buffer): void {
    if (this.target && this.session.state === 'running') this.toTarget(data);
    else if (data.includes(CTRL_C)) this.stop(new Refusal('denied', 'gave_up', 'You gave up waiting.'));
  }

  ownerEnded(): void {
    this.onTarget((target) => target.end());
  }

  /** The owner has closed its end, after all its input. The target may still have an exit status to give. */
  ownerClosed(): void {
    this.onTarget((target) => target.close());
  }

  /** The same, told at once. A terminal that goes away in mid-session hangs up. */
  ownerClosing(): void {
    this.ownerGone = true;
    if (this.request.terminal && !this.outputEnded) this.stop(undefined);
  }

  ownerDrained(): void {
    this.behind.owner = false;
    if (this.peerInput.length > 0 && this.toTarget(Buffer.concat(this.peerInput.splice(0)))) this.targetDrained();
    this.pace();
  }

  /** `body` is that of a `window-change` request. The target learns of it only while the session runs. */
  resize(size: TerminalSize, body: Buffer): void {
    this.resizes.submit(() => {
      this.session.resize(size);
      this.resizing = body;
      this.pace();
    });
  }

  /** A signal or the like. Like input, it is dropped while the session is held. */
  relay(request: ChannelRequest, answered: (ok: boolean) => void): void {
    const tooMuch = this.early.length >= MAX_EARLY_REQUESTS || request.body.length > MAX_RELAYED_BYTES;
    if (this.held || tooMuch) answered(false);
    else this.onTarget((target) => target.request(request.name, request.body, answered));
  }

  stop(reason: Refusal | undefined): void {
    if (this.session.state === 'ended') return;
    const { status, signal } = this.exit ?? {};
    this.session.close(reason, { exit_code: status, signal });
  }

  notify(line: string): void {
    this.announce(true);
    tell(this.owner, this.request, line);
    this.pace();
  }

  draw(data: Buffer): void {
    this.owner.write(data);
  }

  input(data: Buffer): boolean {
    if (!this.unseen) return this.toTarget(data);
    this.peerInput.push(data);
    return false;
  }

  inputDrained(): Promise<void> {
    const waiting = this.behind.target || this.peerInput.length > 0;
    return waiting ? new Promise((resolve) => this.peersWaiting.push(resolve)) : Promise.resolve();
  }

  stateChanged(state: 'running' | 'paused'): void {
    this.visit.touch();
    if (state === 'paused') {
      this.target?.dropUnsent();
      if (this.peerInput.splice(0).length > 0 && !this.behind.target) this.targetDrained();
    }
    this.pace();
  }

  ended(reason: Refusal | undefined): void {
    this.visit.sessions.delete(this);
    this.resizes.stop();
    this.target?.abort();
    this.peerInput.length = 0;
    this.targetDrained();
    if (this.admitted) this.audit.finish(this.exit, reason);
    // OpenSSH would print nothing of ours after a failure reply.
    this.announce(true);
    if (reason) tell(this.owner, this.request, printable(reason.advice));
    this.owner.finish(reason ? undefined : this.exit, reason !== undefined);
    if (!this.admitted) this.visit.sessionAbandoned();
  }

  private toTarget(data: Buffer): boolean {
    if (!this.target) return true;
    this.visit.touch();
    const refusal = this.audit.input(data);
    if (refusal) {
      this.stop(refusal);
    } else if (!this.target.write(data)) {
      this.behind.target = true;
      this.pace();
    }
    return !this.behind.target;
  }

  /** What the owner does before the target's channel is open is done there afterwards, in order. */
  private onTarget(act: (target: Channel) => void): void {
    if (this.target) act(this.target);
    else this.early.push(act);
  }

  private announce(ok: boolean): void {
    if (this.announced) return;
    this.announced = true;
    this.owner.started(ok);
  }

  private async connect(): Promise<void> {
    const gate = await this.session.gate;
    this.admitted = true;
    this.visit.touch();
    this.pace();
    const { channel, banner } = await this.visit.openSession(gate);
    // A moderator may have left while we dialled.
    while (this.session.state === 'paused') await this.session.flowing();
    if (this.session.state === 'ended') return channel.abort();
    if (this.request.terminal) this.draw(Buffer.from(banner.split(/\r?\n/).map(printableLines).join('\r\n')));
    this.start(channel);
  }

  private start(target: Channel): void {
    this.target = target;
    target.listen({
      data: (data, stream) => this.output(data, stream),
      eof: () => {
        this.outputEnded = true;
        this.owner.end();
      },
      close: () => {
        const complete = !target.lost || (this.exit && this.outputEnded);
        this.stop(complete ? undefined : targetLost(this.visit.permit));
      },
      request: (name, body, reply) => {
        this.exit = readExit({ name, body }) ?? this.exit;
        if (name === 'xon-xoff' || name === 'eow@openssh.com') this.owner.relay({ name, body });
        reply(false);
      },
      drain: () => {
        this.targetDrained();
        this.pace();
      },
    });
    const { requests } = this.request;
    for (const { name, body } of requests.slice(0, -1)) {
      const what = WORTH_A_NOTICE.get(name);
      target.request(name, body, what ? (ok) => ok || this.notify(`The node refused ${what}.`) : undefined);
    }
    for (const { name, body } of requests.slice(-1)) target.request(name, body, (ok) => this.programStarted(ok));
    for (const act of this.early.splice(0)) act(target);
    this.pace();
  }

  private programStarted(ok: boolean): void {
    if (this.target?.lost) return;
    this.announce(ok);
    if (ok) return;
    const text = `The node ${this.visit.permit.target} refused the ${this.request.program.kind} request.`;
    this.stop(new Refusal('unavailable', 'target_refused_program', text));
  }

  private output(data: Buffer, stream: Stream): void {
    const { session, behind } = this;
    const refusal = stream === STDOUT ? this.audit.output(data) : undefined;
    // Writing to an owner who has closed ends a program, as a broken pipe would.
    if (refusal || this.ownerGone) {
      this.stop(refusal);
      return;
    }
    this.visit.touch();
    if (session.watchable && !session.output(data)) this.waitForSession();
    behind.owner = !this.owner.write(data, stream);
    if (behind.owner) this.pace();
  }

  private waitForSession(): void {
    this.behind.session = true;
    this.pace();
    this.session
      .flowing()
      .then(() => {
        this.behind.session = false;
        this.pace();
      })
      .catch((error) => this.stop(this.visit.refusalFor(error)));
  }

  private targetDrained(): void {
    this.behind.target = false;
    for (const resolve of this.peersWaiting.splice(0)) resolve();
  }

  /** Pauses or resumes each side. A held owner is read on, so that what they type is dropped and never queued. */
  private pace(): void {
    const { target, behind, owner, session } = this;
    if (session.state === 'ended') return;
    if (target && this.resizing && session.state === 'running') {
      target.request('window-change', this.resizing);
      this.resizing = undefined;
    }
    if (this.held || (target && !behind.target && !this.unseen)) owner.resume();
    else owner.pause();
    if (session.state === 'running' && !behind.owner && !behind.session) target?.resume();
    else target?.pause();
  }
}
