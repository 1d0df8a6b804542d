import type { OpenGate } from '../../session/live-session.js';
import { Refusal } from '../../session/refusal.js';
import type { SshPermit } from '../target.js';
import type { SshServices } from './services.js';
import { handshakeFailed, logIn, type TargetLogin, TurnedAway } from './target-login.js';

/** A stock sshd starts dropping connections when ten have not yet logged in, and everyone's come from us. */
const LOGINS_AT_ONCE = 8;
const QUEUE_TIMEOUT_MS = 60_000;
/** The waits before trying again a target that turned us away, as it may when other instances dial it too. */
const RETRY_DELAYS_MS = [100, 400, 1500];

/** Logs in to the permit's target. Rejects with a Refusal that says why not. Aborting `signal` gives up. */
export type DialTarget = (permit: SshPermit, gate: OpenGate, signal: AbortSignal) => Promise<TargetLogin>;

interface Line {
  active: number;
  waiting: Set<() => void>;
}

export function createTargetDialer(services: SshServices): DialTarget {
  const { clock, dialer, pins } = services;
  const lines = new Map<string, Line>();

  function waitInLine(line: Line, node: string): Promise<void> {
    return new Promise((resolve, reject) => {
      const cancel = clock.after(QUEUE_TIMEOUT_MS, () => {
        line.waiting.delete(proceed);
        reject(new Refusal('limit', 'target_busy', `Too many logins to ${node} are waiting.`, { hint: 'Try again.' }));
      });
      const proceed = (): void => {
        line.waiting.delete(proceed);
        cancel();
        resolve();
      };
      line.waiting.add(proceed);
    });
  }

  async function inTurn<T>(node: string, work: () => Promise<T>): Promise<T> {
    const line = lines.get(node) ?? { active: 0, waiting: new Set() };
    lines.set(node, line);
    if (line.active < LOGINS_AT_ONCE) line.active++;
    else await waitInLine(line, node);
    try {
      return await work();
    } finally {
      const [next] = line.waiting;
      if (next) next();
      else if (--line.active === 0) lines.delete(node);
    }
  }

  async function knownKeys(permit: SshPermit): Promise<readonly string[]> {
    if (permit.hostKeys.length > 0) return permit.hostKeys;
    const pinned = await pins.find(permit);
    return pinned === undefined ? [] : [pinned];
  }

  const attempt: DialTarget = async (permit, gate, signal) => {
    const known = await knownKeys(permit);
    signal.throwIfAborted();
    const socket = await dialer.dial(permit, gate);
    const giveUp = (): void => void socket.destroy();
    if (signal.aborted) giveUp();
    signal.addEventListener('abort', giveUp);
    try {
      return await logIn(services, permit, socket, known);
    } finally {
      signal.removeEventListener('abort', giveUp);
    }
  };

  return (permit, gate, signal) =>
    inTurn(permit.target, async () => {
      for (let tries = 0; ; tries++) {
        try {
          return await attempt(permit, gate, signal);
        } catch (error) {
          if (!(error instanceof TurnedAway)) throw error;
          const delay = RETRY_DELAYS_MS[tries];
          if (delay === undefined) throw handshakeFailed(permit, error);
          await new Promise<void>((resolve) => clock.after(delay, resolve));
        }
      }
    });
}
