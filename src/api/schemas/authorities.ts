import { z } from 'zod';
import { AUTHORITY_TYPES } from '../../identity/rotation.js';

export const AuthorityRow = z.object({
  type: z.enum(AUTHORITY_TYPES),
  phase: z.enum(['standby', 'init', 'switch']),
  /** The hashes of the trusted keys, the signer's first. */
  keys: z.array(z.string()),
});
export type AuthorityRow = z.infer<typeof AuthorityRow>;

export const ClusterStatus = z.object({
  cluster: z.string(),
  proxy: z.string(),
  /** For `login --ca-pin` and `agent --ca-pin`. */
  pin: z.string(),
  authorities: z.array(AuthorityRow),
});
export type ClusterStatus = z.infer<typeof ClusterStatus>;
