import { randomUUID } from 'node:crypto';
import type { OpenGate } from '../../session/live-session.js';
import { asRefusal, refusalFields } from '../../session/refusal.js';
import type { DbPermit, Provisioning } from '../target.js';
import { type Activated, activate } from './activation.js';
import { contextOf, EVENTS, placeFields } from './events.js';
import type { Hold } from './ledger.js';
import type { ProvisioningOptions } from './options.js';
import { startSweeper } from './sweeper.js';

/** One connection's part in a hold. */
export interface Share {
  ready: Promise<Activated>;
  /** An earlier connection made the hold, perhaps before the server restarted or failed over. */
  joined: boolean;
  /** False once another instance has taken this one for dead, and swept the hold. */
  isRecorded(): Promise<boolean>;
  /** No later connection joins this hold. */
  retire(): void;
  /** Call once, also when `ready` failed. The last one resolves when the privileges are gone. Never rejects. */
  release(): Promise<void>;
}

export interface Provisioner {
  /** It takes the gate so that no account can be activated before the moderators are there. */
  acquire(permit: DbPermit, provisioning: Provisioning, gate: OpenGate, sid: string): Share;
  stop(): Promise<void>;
}

interface Shared {
  id: string;
  connections: number;
  ready: Promise<Activated>;
  hold?: Hold;
}

/** Connections that want the very same thing share one hold, and only the first and the last of them do any work. */
export function startProvisioner(options: ProvisioningOptions): Provisioner {
  const { ledger, audit } = options;
  const byTerms = new Map<string, Shared>();
  /** This instance's holds. Its memory is the truth about them, and the ledger may lag. */
  const inHand = new Map<string, 'used' | 'releasing'>();

  const isLive = ({ id, instance, state }: Hold): boolean =>
    state === 'active' && (instance === ledger.self ? inHand.get(id) === 'used' : !ledger.isGone(instance));
  const sweeper = startSweeper(options, isLive, ({ id }) => inHand.has(id));

  function retire(terms: string, shared: Shared): void {
    if (byTerms.get(terms) === shared) byTerms.delete(terms);
  }

  function begin(terms: string, permit: DbPermit, provisioning: Provisioning, moderated: boolean, sid: string): Shared {
    const id = randomUUID();
    const intends = (hold: Hold): void => {
      shared.hold = hold;
    };
    inHand.set(id, 'used');
    const ready = activate(options, { id, sid, permit, provisioning, moderated, isLive, intends });
    const shared: Shared = { id, connections: 0, ready };
    byTerms.set(terms, shared);
    ready.catch((error: unknown) => {
      retire(terms, shared);
      const context = { ...contextOf(permit, sid), ...placeFields(permit.route), username: permit.login };
      audit.emit({ ...EVENTS.notActivated, ...context, ...refusalFields(asRefusal(error)) });
    });
    return shared;
  }

  async function release(terms: string, shared: Shared): Promise<void> {
    await shared.ready.catch(() => {});
    if (--shared.connections > 0) return;
    retire(terms, shared);
    inHand.set(shared.id, 'releasing');
    if (shared.hold) await sweeper.settle(shared.hold);
    inHand.delete(shared.id);
  }

  return {
    acquire(permit, provisioning, gate, sid) {
      if (gate.permit !== permit) throw new Error('this gate was opened for another permit');
      const { route, login, databaseName, database } = permit;
      const moderated = permit.moderation.required();
      const { fingerprint, mode } = provisioning;
      const terms = JSON.stringify([route, database.adminUser, login, databaseName, fingerprint, mode, moderated]);
      const shared = byTerms.get(terms) ?? begin(terms, permit, provisioning, moderated, sid);
      return {
        ready: shared.ready,
        joined: shared.connections++ > 0,
        isRecorded: async () =>
          (await ledger.list(login)).some(({ id, state }) => id === shared.id && state === 'active'),
        retire: () => retire(terms, shared),
        release: () => release(terms, shared),
      };
    },
    stop: () => sweeper.stop(),
  };
}
