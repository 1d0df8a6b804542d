import type { HostOptions } from './host-options.js';
import type { OpenGate, SessionHost, SessionSpec } from './live-session.js';
import { Refusal } from './refusal.js';
import { Session } from './session.js';

/** Room for a paragraph and a ticket's address. Both go into every listing, notice and webhook. */
const MAX_REASON_LENGTH = 2048;
const MAX_INVITED = 64;

export interface LocalSessions extends SessionHost {
  /** The live sessions of this instance, oldest first. */
  readonly live: ReadonlyMap<string, Session>;
  /** Shows a line to the owner and the watchers of every session. */
  announce(text: string): void;
  /** Ends every session. Resolves once all recordings are finished. */
  closeAll(reason: Refusal): Promise<void>;
}

function excess({ reason, invited }: SessionSpec): Refusal | undefined {
  if (reason && reason.length > MAX_REASON_LENGTH) {
    return new Refusal('limit', 'reason_too_long', `A reason may have at most ${MAX_REASON_LENGTH} characters.`);
  }
  if (invited && invited.length > MAX_INVITED) {
    return new Refusal('limit', 'too_many_invited', `At most ${MAX_INVITED} people can be invited to a session.`);
  }
  return undefined;
}

export function createSessionHost(options: HostOptions): LocalSessions {
  const live = new Map<string, Session>();
  const finishing = new Set<Promise<void>>();

  return {
    live,
    open(spec, driver) {
      const session = new Session(spec, driver, options, (finished) => {
        live.delete(session.id);
        finishing.add(finished);
        void finished.then(() => finishing.delete(finished));
      });
      live.set(session.id, session);
      queueMicrotask(() => {
        const refusal = excess(spec);
        if (refusal) session.close(refusal);
        else session.begin();
      });
      return session;
    },
    unmoderated(permit, what) {
      permit.signal.throwIfAborted();
      if (!permit.moderation.required()) return { permit } as OpenGate;
      throw new Refusal('denied', 'moderation_required', `Your sessions are moderated, so ${what} is not allowed.`, {
        hint: 'Only a terminal session can be watched: connect with "ssh -t".',
      });
    },
    announce(text) {
      for (const session of live.values()) session.announce(text);
    },
    async closeAll(reason) {
      for (const session of [...live.values()]) session.close(reason);
      await Promise.all(finishing);
    },
  };
}
