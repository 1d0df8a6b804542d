import { z } from 'zod';
import { Refusal } from '../../../session/refusal.js';
import { type Account, ssoOf } from '../../identity/accounts.js';
import { originProblem } from '../../identity/passkeys.js';
import { DAY } from '../../resources/duration.js';
import { resourceEvents } from '../../resources/events.js';
import { notFound } from '../../resources/writer.js';
import { rightsOf } from '../rights.js';
import type { Caller } from '../routes.js';
import { type Invited, invitedSchema, userRowSchema } from '../schemas/users.js';
import { EVENTS, eventOf } from './events.js';
import type { SignInParts } from './parts.js';

/** A link lies in a mailbox or a chat, and opens the account to whoever reads it there. */
const LONGEST_INVITATION_MS = 7 * DAY;

const lifetime = z.object({
  ttl_ms: z.number().int().positive().max(LONGEST_INVITATION_MS, 'an invitation lasts at most 7 days').default(DAY),
});

function nameTaken(name: string): Refusal {
  return new Refusal('conflict', 'already_exists', `The user ${name} already exists.`, {
    hint: 'For a new link, run "chaperone users invite", or "chaperone users reset" if they have lost their passkey.',
  });
}

export function userRoutes({ routes, audit, origin, directory, accounts, keyrings, invitations }: SignInParts): void {
  const POST = { method: 'POST', auth: 'caller', response: invitedSchema } as const;
  const ofUser = { ...POST, params: z.object({ name: z.string() }), body: lifetime };

  /** Whoever holds an account's invitation becomes that user, so it takes the right to change them. */
  async function changeable(caller: Caller, name: string): Promise<Account> {
    const mayUpdate = rightsOf(directory, caller).rows('user', 'update');
    const account = await accounts.fresh(name);
    const resource = directory.get('user', name);
    if (!account || !resource || !mayUpdate({ resource })) throw notFound('user', name);
    return account;
  }

  async function invite(account: Account, lifeMs: number, caller: Caller): Promise<Invited> {
    const { token, expires: until } = await invitations.issue(account, lifeMs);
    const expires = new Date(until).toISOString();
    await audit.commit(
      eventOf(EVENTS.invited, { user: caller.name, client: caller.client, name: account.name, expires }),
    );
    return { user: account.name, link: `${origin}/invite#${token}`, expires, warning: originProblem(origin) };
  }

  routes.json(
    {
      method: 'GET',
      path: '/v1/users',
      auth: 'caller',
      summary: 'The users, and how each signs in.',
      response: z.array(userRowSchema),
    },
    async ({ caller }) => {
      const rights = rightsOf(directory, caller);
      const [mayList, mayRead] = [rights.rows('user', 'list'), rights.rows('user', 'readnosecrets')];
      const rings = await keyrings.list();
      const visible = directory.list('user').filter((resource) => mayList({ resource }) && mayRead({ resource }));
      return visible.map((resource) => ({
        name: resource.metadata.name,
        roles: resource.spec.roles ?? [],
        connector: ssoOf(resource)?.connector,
        passkeys: rings.get(accounts.find(resource.metadata.name)?.uid ?? '')?.passkeys.length ?? 0,
      }));
    },
  );

  routes.json(
    {
      ...POST,
      path: '/v1/users',
      summary: 'Creates a user, and gives their invitation link.',
      body: lifetime.extend({
        name: z.string(),
        roles: z.array(z.string()),
        traits: z.record(z.string(), z.array(z.string())).optional(),
      }),
    },
    async ({ caller, body: { name, roles, traits, ttl_ms } }) => {
      const rights = rightsOf(directory, caller);
      const resource = { kind: 'user', version: 'v2', metadata: { name }, spec: { roles, traits } } as const;
      rights.require('user', 'create', { resource });
      const written = await directory.apply([resource]).catch((error: unknown) => {
        throw error instanceof Refusal && error.code === 'already_exists' ? nameTaken(name) : error;
      });
      for (const event of resourceEvents(written, caller.name, { 'addr.remote': caller.client.ip })) audit.emit(event);
      const account = await accounts.fresh(name);
      if (!account) throw notFound('user', name);
      return invite(account, ttl_ms, caller);
    },
  );

  routes.json(
    { ...ofUser, path: '/v1/users/:name/invite', summary: 'Gives an invitation link for a user who has no passkey.' },
    async ({ caller, params, body }) => {
      const account = await changeable(caller, params.name);
      if (!account.sso) return invite(account, body.ttl_ms, caller);
      throw new Refusal(
        'conflict',
        'sso_only',
        `${account.name} signs in through single sign-on, and needs no invitation.`,
        {
          hint: `They can add a passkey at ${origin}/account.`,
        },
      );
    },
  );

  routes.json(
    {
      ...ofUser,
      path: '/v1/users/:name/reset',
      summary: "Removes a user's passkeys, ends their logins and invites them anew.",
    },
    async ({ caller, params: { name }, body }) => {
      const account = await changeable(caller, name);
      // The passkeys go first, so that none of them can sign in after the logins have been ended.
      await keyrings.delete(account.uid);
      await directory.voidCredentials(name);
      // A passkey that was being added at that moment, by a browser that is now signed out.
      await keyrings.delete(account.uid);
      await audit.commit(eventOf(EVENTS.userReset, { user: caller.name, client: caller.client, name }));
      return account.sso ? { user: name } : invite(account, body.ttl_ms, caller);
    },
  );
}
