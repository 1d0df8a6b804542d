import type { Clock } from '../../../session/clock.js';
import { policyToolRoutes } from '../../api/policy-tools.js';
import { type ResourceParts, resourceRoutes } from '../../api/resources.js';
import { targetRoutes } from '../../api/targets.js';

/** Resources, listings and the policy tools. */
export function startPolicy(core: ResourceParts & { clock: Clock }): void {
  resourceRoutes(core);
  targetRoutes(core);
  policyToolRoutes(core);
}
