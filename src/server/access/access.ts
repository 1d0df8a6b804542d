import type { Authoriser } from '../../../proxy/authoriser.js';
import type { DbPermit, SshPermit } from '../../../proxy/target.js';
import { formatAddress } from '../../../session/address.js';
import type { AuditEvent } from '../../../session/audit-sink.js';
import type { Cancel } from '../../../session/clock.js';
import type { Log } from '../../../session/log.js';
import type { Address, Attendee, Identity, JoinMode, Permit } from '../../../session/permit.js';
import { asRefusal, Refusal, refusalFields } from '../../../session/refusal.js';
import { rightsOf } from '../../api/rights.js';
import type { Caller } from '../../api/routes.js';
import { joinModes, type SessionFacts } from '../../policy/moderation.js';
import type { RuleContext, Verb } from '../../policy/rules.js';
import type { Subject } from '../../policy/subject.js';
import { subjectIfGood } from './moderation.js';
import { type Claim, claimFields, createPermits, type PermitParts } from './permits.js';
import { dbRuling, sshRuling } from './rulings.js';
import { createStanding } from './standing.js';

/** Every decision about who may do what. The local administrator passes every rule. */
export interface Access extends Authoriser {
  /** Throws a Refusal when the holder is gone, locked or revoked, or their login has ended. */
  subjectOf(identity: Identity): Subject;
  /** As `check`, without an audit event: for the API, which asks at every call. */
  verify(identity: Identity, client: Address): void;
  /** Calls `ended` when `verify` would start to throw. */
  watch(identity: Identity, client: Address, ended: (reason: Refusal) => void): Cancel;
  allows(caller: Caller, kind: string, verb: Verb, context?: RuleContext): boolean;
  /** Throws unless `allows`. */
  require(caller: Caller, kind: string, verb: Verb, context?: RuleContext): void;
  /** For a listing: throws if no row could be allowed, and otherwise gives the test for each row. */
  rowFilter(caller: Caller, kind: string, verb: Verb): (context: RuleContext) => boolean;
  /** For the questions of src/policy/moderation.ts about a permit's session. */
  sessionFacts(permit: Permit, attendees: readonly Attendee[]): SessionFacts;
  /** Empty for someone who is locked, removed or expired. */
  joinModes(joiner: Identity, permit: Permit, attendees: readonly Attendee[]): JoinMode[];
  /** Connections that hold a permit now. */
  connections(kind?: Permit['kind']): number;
  /** Since the start, for SSH and database connections. */
  readonly decisions: Readonly<Record<'granted' | 'refused', number>>;
  /** Ends every connection, and refuses new ones. */
  shutDown(reason: Refusal): void;
  close(): void;
}

function refusalEvent(kind: Permit['kind'], { code }: Refusal): Pick<AuditEvent, 'event' | 'code'> {
  if (kind === 'db') return { event: 'db.session.start', code: 'TDB00W' };
  return code === 'max_connections' || code === 'locked'
    ? { event: 'session.rejected', code: 'T1006W' }
    : { event: 'auth', code: 'T3007W' };
}

export function createAccess(parts: Omit<PermitParts, 'standing'> & { log: Log }): Access {
  const { directory, audit, clock, log } = parts;
  const standing = createStanding(directory, clock);
  const permits = createPermits({ ...parts, standing });
  const subjectOf = (identity: Identity): Subject => standing.current(identity).subject;
  const decisions = { granted: 0, refused: 0 };

  async function audited<P extends Permit>(claim: Claim, fields: object, grant: () => Promise<P>): Promise<P> {
    try {
      const permit = await grant();
      decisions.granted += 1;
      return permit;
    } catch (error) {
      decisions.refused += 1;
      if (!(error instanceof Refusal)) log.error({ err: error }, 'an access decision failed');
      const refusal = asRefusal(error);
      audit.emit({ ...refusalEvent(claim.kind, refusal), ...claimFields(claim), ...fields, ...refusalFields(refusal) });
      throw refusal;
    }
  }

  return {
    ssh({ identity, client, login, node, verifyMfa }) {
      const claim: Claim = { kind: 'ssh', identity, client, target: node, login };
      return audited(claim, {}, () => {
        if (identity.database !== undefined)
          throw new Refusal(
            'denied',
            'certificate_invalid',
            'A database certificate opens that database and nothing else.',
          );
        return permits.grant<SshPermit>({
          claim,
          verifyMfa,
          rule: (subject) => sshRuling(directory, subject, node, login),
        });
      });
    },
    db({ identity, client, databaseUser, databaseName }) {
      const name = identity.database ?? '';
      const claim: Claim = { kind: 'db', identity, client, target: name, login: databaseUser };
      return audited(claim, { db_name: databaseName }, () => {
        if (!name)
          throw new Refusal('unauthenticated', 'certificate_invalid', 'This certificate names no database.', {
            hint: 'Run "chaperone db login NAME".',
          });
        return permits.grant<DbPermit>({
          claim,
          rule: (subject) => dbRuling(directory, subject, name, databaseUser, databaseName),
          async verifyMfa() {
            if (identity.mfa) return;
            throw new Refusal('unauthenticated', 'mfa_required', `The database ${name} requires a passkey.`, {
              hint: `Run "chaperone db login ${name}" again.`,
            });
          },
        });
      });
    },
    check(identity, client) {
      try {
        standing.current(identity, client);
      } catch (error) {
        const refusal = asRefusal(error);
        audit.emit({
          ...refusalEvent('ssh', refusal),
          user: identity.user,
          'addr.remote': formatAddress(client),
          ...refusalFields(refusal),
        });
        throw refusal;
      }
    },
    verify: (identity, client) => void standing.current(identity, client),
    watch: (identity, client, ended) => standing.watch(() => standing.current(identity, client).ends, ended),
    subjectOf,
    allows: (caller, ...question) => rightsOf(directory, caller).allows(...question),
    require: (caller, ...question) => rightsOf(directory, caller).require(...question),
    rowFilter: (caller, kind, verb) => rightsOf(directory, caller).rows(kind, verb),
    sessionFacts: (permit, attendees) => permits.factsOf(permit)(attendees),
    joinModes(joiner, permit, attendees) {
      const subject = subjectIfGood(standing, joiner);
      return subject ? joinModes(subject, permits.factsOf(permit)(attendees)) : [];
    },
    connections: permits.count,
    decisions,
    shutDown: (reason) => permits.shutDown(reason),
    close: () => standing.stop(),
  };
}
