import { Refusal } from '../../session/refusal.js';
import type { NewRequest } from '../api/schemas/requests.js';
import type { Ask } from '../policy/request.js';
import type { TargetKind } from '../policy/role.js';
import { requestableFor } from '../policy/search-as.js';
import type { Subject } from '../policy/subject.js';
import { sortedSet } from '../policy/values.js';
import type { Directory } from '../resources/directory.js';
import { DURATION_HINT, parseDuration } from '../resources/duration.js';
import { parseTimestamp } from '../resources/fields.js';

function durationIn(written: string | undefined): number | undefined {
  if (written === undefined) return undefined;
  const ms = parseDuration(written);
  if (ms) return ms;
  throw new Refusal('invalid', 'bad_duration', `${written} is not a duration above zero.`, { hint: DURATION_HINT });
}

function startIn(written: string | undefined, now: number): number | undefined {
  if (written === undefined) return undefined;
  const starts = parseTimestamp(written);
  if (starts !== undefined && starts >= now) return starts;
  throw new Refusal('invalid', 'bad_start_time', `${written} is not a time in the future.`, {
    hint: 'Write it like 2030-01-31T17:00:00Z.',
  });
}

/** `node/web-1`, or Teleport's `/cluster/node/web-1`. */
function targetIn(written: string): { kind: TargetKind; name: string } {
  const [, kind, name] = /^(?:\/[^/]+\/)?(node|db)\/([^/]+)$/.exec(written) ?? [];
  if (name && (kind === 'node' || kind === 'db')) return { kind, name };
  throw new Refusal('invalid', 'bad_resource', `${written} does not name a resource.`, {
    hint: 'Write node/NAME or db/NAME.',
  });
}

/** Each resource must be opened by one of the roles. With none named, those that open any resource are taken. */
function forResources(
  directory: Directory,
  subject: Subject,
  written: readonly string[],
  named: readonly string[],
): Pick<Ask, 'roles' | 'resources'> {
  const rolesFor = requestableFor(subject, directory.roles(), true);
  const targets = written.map(targetIn);
  const isChosen = named.length > 0 && named[0] !== '*';
  const useful = targets.flatMap(({ kind, name }) => {
    const target = directory.get(kind, name);
    const roles = (target ? rolesFor(kind, target) : []).filter((role) => !isChosen || named.includes(role));
    if (roles.length > 0) return roles;
    const message = `You may not request ${kind}/${name}${isChosen ? ' with these roles' : ''}, or it does not exist.`;
    throw new Refusal('denied', 'resource_not_requestable', message, {
      hint: 'Run "chaperone request search" to see what you may request.',
    });
  });
  return { roles: isChosen ? named : sortedSet(useful), resources: targets.map(({ kind, name }) => `${kind}/${name}`) };
}

/** What someone typed, as the question that the policy answers. */
export function askFrom(directory: Directory, subject: Subject, body: NewRequest, now: number): Ask {
  const { roles = [], resources = [] } = body;
  if (roles.length === 0 && resources.length === 0) {
    throw new Refusal('invalid', 'nothing_requested', 'Name the roles or the resources to request.');
  }
  return {
    ...(resources.length > 0 ? forResources(directory, subject, resources, roles) : { roles }),
    reason: body.reason,
    suggestedReviewers: body.reviewers,
    maxDurationMs: durationIn(body.maxDuration),
    sessionTtlMs: durationIn(body.sessionTtl),
    pendingMs: durationIn(body.requestTtl),
    starts: startIn(body.assumeStartTime, now),
  };
}
