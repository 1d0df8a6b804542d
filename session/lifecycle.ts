import type { SessionState } from './live-session.js';
import type { Refusal } from './refusal.js';

/** `preparing` is the time in which the recording opens and the start is audited. From outside it is `pending`. */
export type Lifecycle =
  | { phase: 'pending'; prepared: boolean }
  | { phase: 'preparing' }
  | { phase: 'running' }
  | { phase: 'paused' }
  | { phase: 'ended'; reason: Refusal | undefined };

export type LifecycleEvent =
  | { type: 'met' }
  /** `stop` is the reason to end a session that runs. Without one, it pauses. */
  | { type: 'unmet'; stop: Refusal | undefined }
  /** Someone may have left meanwhile, so the session runs only after another `met`. */
  | { type: 'prepared' }
  | { type: 'closed'; reason: Refusal | undefined };

export const NEW_SESSION: Lifecycle = { phase: 'pending', prepared: false };

/** Gives `from` itself when the event changes nothing. */
export function transition(from: Lifecycle, event: LifecycleEvent): Lifecycle {
  if (from.phase === 'ended') return from;
  switch (event.type) {
    case 'closed':
      return { phase: 'ended', reason: event.reason };
    case 'prepared':
      return from.phase === 'preparing' ? { phase: 'pending', prepared: true } : from;
    case 'met':
      if (from.phase === 'pending') return { phase: from.prepared ? 'running' : 'preparing' };
      return from.phase === 'paused' ? { phase: 'running' } : from;
    case 'unmet':
      if (from.phase !== 'running') return from;
      return event.stop ? { phase: 'ended', reason: event.stop } : { phase: 'paused' };
  }
}

export function stateOf({ phase }: Lifecycle): SessionState {
  return phase === 'preparing' ? 'pending' : phase;
}
