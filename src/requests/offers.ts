import { Refusal } from '../../session/refusal.js';
import type { Requestable, RequestableResource } from '../api/schemas/requests.js';
import type { TargetQuery } from '../api/schemas/resources.js';
import { targetFilter } from '../policy/listing.js';
import { mergeOptions } from '../policy/options.js';
import { targetId } from '../policy/reach.js';
import { type AccessRequest, needsReason, reasonPrompt, requestableRoles } from '../policy/request.js';
import { couldBeApproved } from '../policy/review.js';
import type { TargetKind } from '../policy/role.js';
import { requestableFor } from '../policy/search-as.js';
import type { Subject } from '../policy/subject.js';
import type { Directory } from '../resources/directory.js';
import { gather } from '../resources/gather.js';

export function requestableBy(directory: Directory, subject: Subject): Requestable {
  const existing = directory.roles();
  const names = requestableRoles(subject, existing.keys());
  return {
    roles: names.map((name) => ({
      name,
      description: existing.get(name)?.resource.metadata.description ?? '',
      reasonRequired: needsReason(subject, [name]),
    })),
    resources: requestableRoles(subject, existing.keys(), true).length > 0,
    strategy: mergeOptions(subject).requestAccess,
    prompt: reasonPrompt(subject, names),
  };
}

export function requestableResources(
  directory: Directory,
  subject: Subject,
  wanted: TargetQuery & { kind?: TargetKind | undefined },
  signal?: AbortSignal,
): Promise<RequestableResource[]> {
  const matches = targetFilter(wanted);
  const rolesFor = requestableFor(subject, directory.roles(), true);
  const kinds: TargetKind[] = wanted.kind ? [wanted.kind] : ['node', 'db'];
  return gather(
    kinds.flatMap((kind) => directory.list(kind)),
    (target) => {
      const { kind, metadata } = target;
      const roles = matches(target) ? rolesFor(kind, target) : [];
      if (roles.length === 0) return undefined;
      return { id: targetId(kind, metadata.name), kind, name: metadata.name, labels: metadata.labels ?? {}, roles };
    },
    signal,
  );
}

/** Undefined for a user who cannot be evaluated, such as one whose role is missing. */
function subjectIfSound(directory: Directory, user: string): Subject | undefined {
  try {
    return directory.subjectNamed(user);
  } catch (error) {
    if (error instanceof Refusal) return undefined;
    throw error;
  }
}

export async function warningsAbout(directory: Directory, request: AccessRequest): Promise<string[]> {
  const reviewing = directory.list('role').filter(({ spec }) => spec?.allow?.review_requests);
  const names = new Set(reviewing.map(({ metadata }) => metadata.name));
  const candidates = directory.list('user').filter(({ spec }) => spec.roles?.some((role) => names.has(role)));
  const people = await gather(candidates, ({ metadata }) => subjectIfSound(directory, metadata.name));
  if (couldBeApproved(request, people)) return [];
  return [
    'Nobody could approve this request by review: too few of the present users may review it. ' +
      'An administrator can still approve it outright.',
  ];
}
