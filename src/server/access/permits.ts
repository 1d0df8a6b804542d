import { setMaxListeners } from 'node:events';
import type { TargetPermit } from '../../../proxy/target.js';
import { formatAddress } from '../../../session/address.js';
import type { AuditSink } from '../../../session/audit-sink.js';
import type { Clock } from '../../../session/clock.js';
import type { Permit } from '../../../session/permit.js';
import { Refusal, refusalFields } from '../../../session/refusal.js';
import { requirementsOf } from '../../policy/moderation.js';
import { requiresMfa } from '../../policy/options.js';
import type { Subject } from '../../policy/subject.js';
import type { Directory } from '../../resources/directory.js';
import type { Leases } from '../../store/leases.js';
import { type FactsOf, moderationOf, sessionFacts } from './moderation.js';
import { type Ruling, withdrawn } from './rulings.js';
import { type Holder, loginExpired, type Standing } from './standing.js';

export type Claim = Pick<Permit, 'kind' | 'identity' | 'client' | 'target' | 'login'>;

export interface Application<P extends TargetPermit> {
  claim: Claim;
  /** Throws a Refusal. */
  rule(subject: Subject): Ruling<P>;
  /** Resolves once a passkey is verified, or rejects. */
  verifyMfa(): Promise<void>;
}

export interface PermitParts {
  standing: Standing;
  directory: Directory;
  leases: Leases;
  audit: AuditSink;
  clock: Clock;
}

export interface Permits {
  grant<P extends TargetPermit>(application: Application<P>): Promise<P>;
  factsOf(permit: Permit): FactsOf;
  /** The permits that have been neither released nor withdrawn. */
  count(kind?: Permit['kind']): number;
  /** Withdraws every permit, and refuses the applications that are under way or come later. */
  shutDown(reason: Refusal): void;
}

/** The fields that say, in an audit event, who wanted what from where. */
export function claimFields({
  kind,
  identity,
  client,
  target,
  login,
}: Claim): { user: string } & Record<string, unknown> {
  const where =
    kind === 'ssh' ? { server_id: target, server_hostname: target, login } : { db_service: target, db_user: login };
  return { user: identity.user, ...where, 'addr.remote': formatAddress(client) };
}

export function createPermits(parts: PermitParts): Permits {
  const { standing, directory, leases, audit, clock } = parts;
  const live = new Map<Permit, (reason: Refusal) => void>();
  const facts = new WeakMap<Permit, FactsOf>();
  let shutdown: Refusal | undefined;
  const needsMfa = <P extends TargetPermit>({ granting }: Ruling<P>): boolean =>
    requiresMfa(granting, directory.settings());

  function applicant({ identity, client }: Claim): Holder {
    if (shutdown) throw shutdown;
    return standing.current(identity, client);
  }

  async function takePlace(claim: Claim): Promise<() => void> {
    const { kind, identity } = claim;
    const max = applicant(claim).options.maxConnections;
    const free = max === undefined ? () => {} : await leases.takeSlot(`connections/${kind}/${identity.user}`, max);
    if (free) return free;
    const message = `Too many connections: your roles allow ${max} ${kind === 'ssh' ? 'SSH' : 'database'} connection${max === 1 ? '' : 's'} at once (max_connections).`;
    throw new Refusal('limit', 'max_connections', message, { hint: 'Close one and try again.' });
  }

  /** Decides afresh, since time has passed, and from then on after every change. */
  function issue<P extends TargetPermit>({ claim, rule }: Application<P>, mfa: boolean, freePlace: () => void): P {
    const { kind, identity, client } = claim;
    const first = applicant(claim);
    const given = rule(first.subject);
    const wasModerated = requirementsOf(first.subject, kind).length > 0;
    let owner = first.subject;

    function stillHolds(): number | undefined {
      const { subject, options, ends } = standing.holder(identity, client);
      if (options.disconnectExpiredCert && ends <= clock.now()) throw loginExpired();
      const present = rule(subject);
      const lost = given.lostIn(present);
      if (lost) throw withdrawn(subject, lost);
      if (!mfa && needsMfa(present)) throw withdrawn(subject, 'this connection without a passkey');
      // It may have forwards or transfers open, which no moderator could watch.
      if (!wasModerated && requirementsOf(subject, kind).length > 0)
        throw withdrawn(subject, 'this connection without moderators');
      owner = subject;
      return options.disconnectExpiredCert ? ends : undefined;
    }

    const controller = new AbortController();
    // Every session and forward of the connection listens.
    setMaxListeners(0, controller.signal);
    const factsOf = sessionFacts(claim, () => owner, parts);
    let unwatch = (): void => {};
    const release = (): void => {
      if (!live.delete(permit)) return;
      unwatch();
      freePlace();
    };
    const withdraw = (reason: Refusal): void => {
      release();
      audit.emit({
        event: 'client.disconnect',
        code: 'T3006I',
        ...claimFields(claim),
        ...refusalFields(reason),
        reason: reason.message,
      });
      controller.abort(reason);
    };
    // The one place where a permit comes into being.
    const permit = {
      ...claim,
      ...given.terms,
      mfa,
      idleTimeoutMs: first.options.idleTimeoutMs,
      moderation: moderationOf(factsOf, mfa, directory),
      signal: controller.signal,
      release,
    } as unknown as P;
    facts.set(permit, factsOf);
    live.set(permit, withdraw);
    unwatch = standing.watch(stillHolds, withdraw);
    controller.signal.throwIfAborted();
    return permit;
  }

  return {
    async grant(application) {
      const { claim } = application;
      const mfa = needsMfa(application.rule(applicant(claim).subject));
      if (mfa) await application.verifyMfa();
      let freePlace: (() => void) | undefined = await takePlace(claim);
      const freeOnce = (): void => {
        freePlace?.();
        freePlace = undefined;
      };
      try {
        return issue(application, mfa, freeOnce);
      } catch (error) {
        freeOnce();
        throw error;
      }
    },
    factsOf(permit) {
      const found = facts.get(permit);
      if (!found) throw new Error('this permit was not given by the authoriser');
      return found;
    },
    count: (kind) => (kind ? [...live.keys()].filter((permit) => permit.kind === kind).length : live.size),
    shutDown(reason) {
      shutdown = reason;
      for (const withdraw of [...live.values()]) withdraw(reason);
    },
  };
}
