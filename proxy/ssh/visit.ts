import type { AuditEvent } from '../../session/audit-sink.js';
import type { Cancel } from '../../session/clock.js';
import type { OpenGate } from '../../session/live-session.js';
import { asRefusal, Refusal } from '../../session/refusal.js';
import type { SshPermit } from '../target.js';
import type { Channel } from './channel.js';
import { sshEvent } from './events.js';
import { ConnectionLost, Link, type OpenRequest } from './link.js';
import { OPEN_FAILURE } from './messages.js';
import type { SshServices } from './services.js';
import type { DialTarget } from './target-dialer.js';

/** A stock sshd takes ten sessions on a connection, so this many carry 640. */
const MAX_TARGET_CONNECTIONS = 64;
/** Such a session frees its channel at once and leaves events and a recording to be written, so nothing else paces it. */
const MAX_ABANDONED_SESSIONS = 256;

export interface SshProxy extends SshServices {
  dialTarget: DialTarget;
}

export interface VisitListener {
  /** The target wants a channel to the client. Without this, it is refused. */
  open?(request: OpenRequest): void;
  /** A connection to the target was lost. Its sessions end by themselves, after what they still hold. */
  targetLost?(reason: Refusal): void;
  /** The audit log is behind, and the client must cause no more events until it has caught up. */
  auditBehind?(caughtUp: Promise<void>): void;
  /** Called once. With a reason, the proxy ended it; `told` says whether a session has shown that to the person. */
  ended?(reason: Refusal | undefined, told: boolean): void;
}

interface Leg {
  link: Link;
  banner: string;
  hadSession: boolean;
}

export function targetLost({ target }: SshPermit, cause?: unknown): Refusal {
  return new Refusal('unavailable', 'target_lost', `The connection to ${target} was lost.`, { cause });
}

/**
 * One person's stay on one node, from a client connection or a browser terminal. It owns the permit, the connections to
 * the target, which it dials only when a gate is shown, and the idle timer.
 */
export class Visit {
  /** Its sessions. They are told when it ends. */
  readonly sessions = new Set<{ stop(reason: Refusal | undefined): void; readonly held: boolean }>();
  private readonly over = new AbortController();
  private legs: Promise<Leg>[] = [];
  private abandoned = 0;
  private lastActive: number;
  private stopIdleTimer: Cancel | undefined;
  private readonly revoked = (): void => this.end(asRefusal(this.permit.signal.reason));

  constructor(
    readonly proxy: SshProxy,
    readonly permit: SshPermit,
    private readonly listener: VisitListener,
  ) {
    this.lastActive = proxy.clock.now();
    this.watchIdleness();
    if (permit.signal.aborted) queueMicrotask(this.revoked);
    else permit.signal.addEventListener('abort', this.revoked);
  }

  get ended(): boolean {
    return this.over.signal.aborted;
  }

  /** Data has moved, in either direction. Keep-alives do not count. */
  touch(): void {
    if (this.stopIdleTimer) this.lastActive = this.proxy.clock.now();
  }

  audit(event: AuditEvent): void {
    if (this.proxy.audit.emit(event)) return;
    const caughtUp = this.proxy.audit.drained();
    this.listener.auditBehind?.(caughtUp);
    // A target causes events too, with each channel that it asks for.
    for (const leg of this.legs) leg.then(({ link }) => link.pauseUntil(caughtUp)).catch(() => {});
  }

  /** A session has ended before its gate opened. */
  sessionAbandoned(): void {
    if (++this.abandoned <= MAX_ABANDONED_SESSIONS) return;
    const text = `Over ${MAX_ABANDONED_SESSIONS} sessions on this connection ended before they had started.`;
    this.expel(new Refusal('limit', 'sessions_abandoned', text, { hint: 'Connect again.' }));
  }

  /** What to tell the person. A fault's own text goes only to the log. */
  refusalFor(error: unknown): Refusal {
    if (!(error instanceof Refusal)) this.proxy.log.error({ err: error }, 'an SSH request failed');
    return asRefusal(error);
  }

  /** The connection that carries forwards. */
  async link(gate: OpenGate): Promise<Link> {
    return (await this.leg(0, gate)).link;
  }

  /** We have confirmed the client's channel by now, so past the target's MaxSessions we go on to a further connection. */
  async openSession(gate: OpenGate): Promise<{ channel: Channel; banner: string }> {
    for (let index = 0; ; index++) {
      const leg = await this.leg(index, gate);
      try {
        const channel = await leg.link.open('session');
        const banner = leg.hadSession ? '' : leg.banner;
        leg.hadSession = true;
        return { channel, banner };
      } catch (cause) {
        if (cause instanceof ConnectionLost) throw targetLost(this.permit, cause);
        if (leg.hadSession && index + 1 < MAX_TARGET_CONNECTIONS) continue;
        const text = `The node ${this.permit.target} refused to open a session.`;
        throw new Refusal('unavailable', 'target_refused_session', text, { hint: 'See its MaxSessions.', cause });
      }
    }
  }

  /** Ends it for a reason of the proxy's own, and audits that. The authoriser audits the permits that it aborts. */
  expel(reason: Refusal): void {
    if (this.ended) return;
    this.audit(sshEvent('disconnect', this.permit, { reason: reason.message, reason_code: reason.code }));
    this.end(reason);
  }

  end(reason?: Refusal): void {
    if (this.ended) return;
    this.over.abort(reason ?? new Refusal('unavailable', 'client_gone', 'The client has disconnected.'));
    this.stopIdleTimer?.();
    this.permit.signal.removeEventListener('abort', this.revoked);
    const told = this.sessions.size > 0;
    for (const session of [...this.sessions]) session.stop(reason);
    for (const leg of this.legs) leg.then(({ link }) => link.disconnect('The session is over.')).catch(() => {});
    this.permit.release();
    this.listener.ended?.(reason, told);
  }

  private leg(index: number, gate: OpenGate): Promise<Leg> {
    this.over.signal.throwIfAborted();
    const existing = this.legs[index];
    if (existing) return existing;
    const forget = (): void => {
      this.legs = this.legs.filter((each) => each !== leg);
    };
    const leg = this.dial(gate, forget);
    leg.catch(forget);
    this.legs.push(leg);
    return leg;
  }

  private async dial(gate: OpenGate, forget: () => void): Promise<Leg> {
    const { transport, banner } = await this.proxy.dialTarget(this.permit, gate, this.over.signal);
    const link = new Link(transport, this.proxy.clock);
    link.listen({
      open: (request) => {
        if (this.listener.open) this.listener.open(request);
        else request.refuse(OPEN_FAILURE.prohibited, 'not asked for');
      },
      request: (_name, _body, reply) => reply(undefined),
      closed: (error) => {
        forget();
        if (!this.ended) this.listener.targetLost?.(targetLost(this.permit, error));
      },
    });
    return { link, banner, hadSession: false };
  }

  private watchIdleness(): void {
    const { idleTimeoutMs } = this.permit;
    if (!idleTimeoutMs) return;
    const { clock } = this.proxy;
    // Someone who waits for moderators is not idle; the wait has a deadline of its own.
    if ([...this.sessions].some(({ held }) => held)) this.lastActive = clock.now();
    const left = this.lastActive + idleTimeoutMs - clock.now();
    if (left > 0) {
      this.stopIdleTimer = clock.after(left, () => this.watchIdleness());
      return;
    }
    const text = `Disconnected after being idle for ${idleTimeoutMs / 1000} s (client_idle_timeout).`;
    this.expel(new Refusal('limit', 'idle_timeout', text));
  }
}
