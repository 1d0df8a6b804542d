import { z } from 'zod';
import { declined, type MfaApprovals } from '../../identity/mfa.js';
import { assertionOptionsSchema } from '../schemas/passkeys.js';
import { answerSchema, doneSchema, pendingMfaSchema, secretSchema } from '../schemas/sign-in.js';
import { audited, EVENTS, failureOf } from './events.js';
import { PUBLIC_POST, type SignInParts } from './parts.js';

/** These need no sign-in: the link shows that the caller has the connection, and the passkey shows who they are. */
export function mfaRoutes({ routes, audit, passkeys }: SignInParts, approvals: MfaApprovals): void {
  const POST = { ...PUBLIC_POST, params: z.object({ id: secretSchema }) };
  const purpose = 'session-mfa';

  routes.json(
    {
      ...POST,
      method: 'GET',
      path: '/v1/mfa/:id',
      summary: 'The connection that waits for a passkey.',
      response: pendingMfaSchema,
    },
    async ({ params, client }) => {
      const { user, description, ip } = await approvals.pending(params.id);
      return { user, description, client_ip: ip, browser_ip: client.ip };
    },
  );
  routes.json(
    {
      ...POST,
      path: '/v1/mfa/:id/challenge',
      summary: 'Starts the approval of a connection.',
      response: assertionOptionsSchema,
    },
    async ({ params: { id } }) =>
      passkeys.challenge({ user: (await approvals.pending(id)).user, purpose, binding: id }),
  );
  routes.json(
    {
      ...POST,
      path: '/v1/mfa/:id/approve',
      summary: 'Lets one connection go on.',
      body: answerSchema,
      response: doneSchema,
    },
    async ({ params: { id }, client, body: { response } }) => {
      const { user, description } = await approvals.pending(id);
      await audited(
        audit,
        EVENTS.passkeyChecked,
        { user, client, description, challenge_scope: purpose },
        async (actor) => {
          actor.mfa_device_name = (await passkeys.verify({ user, purpose, binding: id, response })).name;
        },
      );
      await approvals.answer(id, 'approved');
      return {};
    },
  );
  routes.json(
    { ...POST, path: '/v1/mfa/:id/decline', summary: 'Refuses the connection.', response: doneSchema },
    async ({ params, client }) => {
      const { user, description } = await approvals.answer(params.id, 'declined');
      audit.emit(failureOf(EVENTS.passkeyChecked, { user, client, description, challenge_scope: purpose }, declined()));
      return {};
    },
  );
}
