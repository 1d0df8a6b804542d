import { type ResourceParts, resourceRoutes } from '../../api/resources.js';
import { targetRoutes } from '../../api/targets.js';

/** Resources, listings and the policy tools. */
export function startPolicy(core: ResourceParts): void {
  resourceRoutes(core);
  targetRoutes(core);
}
