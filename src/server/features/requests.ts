import { Refusal } from '../../../session/refusal.js';
import { requestRoutes } from '../../api/requests.js';
import { Login } from '../../api/schemas/login.js';
import { AssumeRequests } from '../../api/schemas/requests.js';
import { keysOf } from '../../identity/issuer.js';
import { announcementOf } from '../../requests/notices.js';
import { createWorkflow } from '../../requests/workflow.js';
import type { Core } from '../core.js';

function assumeRoute({ routes, directory, issuer }: Core): void {
  routes.json(
    {
      method: 'POST',
      path: '/v1/certificates/requests',
      summary: "Re-issue the caller's certificates with approved requests assumed or dropped.",
      auth: 'user',
      body: AssumeRequests,
      response: Login,
    },
    async ({ caller, client, body: { add = [], drop = [] } }) => {
      const { identity } = caller;
      const keys = keysOf(caller);
      // Whether an approval still stands is not taken from a view that may be behind.
      if (add.length > 0) await directory.sync();
      const wanted = [...identity.requests.filter((id) => !drop.includes(id)), ...add];
      const { lapsed } = directory.subjectOf({ ...identity, requests: wanted });
      const unusable = lapsed.find(({ id }) => add.includes(id));
      if (unusable) {
        throw new Refusal('denied', 'request_unusable', `Access request ${unusable.id} ${unusable.why}.`, {
          hint: 'Run "chaperone request ls" to see your requests.',
        });
      }
      const requests = wanted.filter((id) => !lapsed.some((one) => one.id === id));
      return issuer.login(issuer.assuming(identity, requests, client), keys, caller);
    },
  );
}

export function startRequests(core: Core): void {
  const { webhook, config } = core;
  const workflow = createWorkflow({
    ...core,
    announce: (request) => webhook.announce(announcementOf(request, config.webOrigin)),
  });
  requestRoutes(core, workflow);
  assumeRoute(core);
}
