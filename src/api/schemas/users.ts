import { z } from 'zod';

export const userRowSchema = z.object({
  name: z.string(),
  roles: z.array(z.string()),
  /** The `oidc` resource, for a single sign-on account. */
  connector: z.string().optional(),
  passkeys: z.number(),
});
export type UserRow = z.infer<typeof userRowSchema>;

export const invitedSchema = z.object({
  user: z.string(),
  /** Absent for a single sign-on account, which needs no invitation. */
  link: z.string().optional(),
  expires: z.iso.datetime().optional(),
  warning: z.string().optional(),
});
export type Invited = z.infer<typeof invitedSchema>;
