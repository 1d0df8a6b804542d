import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import { printable } from '../../../session/printable.js';
import type { Requestable, RequestRow } from '../../api/schemas/requests.js';
import { get, post, route } from '../api.js';
import { useMe } from '../cluster.js';
import { Button } from '../components/button.js';
import { Chips, Facts } from '../components/data.js';
import { Field, Form } from '../components/form.js';
import { Headline, Solo } from '../components/page.js';
import { StillNeeded, useAssuming } from '../components/request-parts.js';
import { Loaded, Problem } from '../components/states.js';
import { useAction, useLoad } from '../hooks.js';

const REFRESH_MS = 1500;
const ASKED_KEY = 'chaperone.asked';

const askForEverything = (reason?: string): Promise<RequestRow> => post('/v1/requests', { roles: ['*'], reason });

function AskReason({ prompt, onAsked }: { prompt: string | undefined; onAsked(): Promise<void> }): VNode {
  const [reason, setReason] = useState('');
  const action = useAction();
  return (
    <Form onSubmit={() => action.run(() => askForEverything(reason).then(onAsked))}>
      <Headline icon="inbox" title="Request access">
        {prompt ?? 'Your roles ask for a reason each time you sign in.'}
      </Headline>
      <Field label="Reason" type="lines" required value={reason} onChange={setReason} />
      <Problem problem={action.problem} />
      <Button kind="primary" busy={action.busy}>
        Send the request
      </Button>
    </Form>
  );
}

function Wait({ id, onDone }: { id: string; onDone(): void }): VNode {
  const { assume } = useAssuming();
  async function follow(): Promise<RequestRow> {
    const request = await get<RequestRow>(route`/v1/requests/${id}`);
    if (request.canAssume) await assume(id).then(onDone);
    return request;
  }
  return (
    <Loaded load={useLoad(id, follow, REFRESH_MS)}>
      {(request) => (
        <>
          {request.state === 'DENIED' || request.state === 'EXPIRED' ? (
            <Headline
              icon="close"
              tone="bad"
              title={request.state === 'DENIED' ? 'Your request was denied' : 'Your request has expired'}
            >
              {printable(request.resolution?.reason ?? '')}
            </Headline>
          ) : (
            <Headline icon="clock" tone="warn" title="Waiting for approval">
              You get the access as soon as it is approved.
            </Headline>
          )}
          <Facts facts={{ Roles: <Chips items={request.roles} />, Reason: printable(request.reason) }} />
          <StillNeeded request={request} />
        </>
      )}
    </Loaded>
  );
}

function Ask({ onDone }: { onDone(): void }): VNode {
  const load = useLoad('mine', async () => {
    const { roles, prompt } = await get<Requestable>('/v1/requestable');
    if (roles.length === 0) {
      onDone();
      return { prompt, request: undefined };
    }
    const mine = await get<RequestRow[]>('/v1/requests', { view: 'mine' });
    const open = mine.find((row) => row.resources.length === 0 && (row.canAssume || row.state === 'PENDING'));
    const needsReason = roles.some((role) => role.reasonRequired);
    return { prompt, request: open ?? (needsReason ? undefined : await askForEverything()) };
  });
  return (
    <Solo>
      <Loaded load={load}>
        {({ prompt, request }) =>
          request ? <Wait id={request.id} onDone={onDone} /> : <AskReason prompt={prompt} onAsked={load.reload} />
        }
      </Loaded>
      <Button kind="quiet" onClick={onDone}>
        Go on with my standing roles
      </Button>
    </Solo>
  );
}

/** `request_access: always` and `reason`: a sign-in goes on to ask for every role that may be requested. */
export function RequestAtSignIn({ children }: { children: ComponentChildren }): ComponentChildren {
  const me = useMe();
  const signIn = `${me.user} ${me.expires}`;
  const applies = me.recent && me.request_access !== 'optional' && me.requests.length === 0;
  const [asking, setAsking] = useState(applies && localStorage.getItem(ASKED_KEY) !== signIn);
  function done(): void {
    localStorage.setItem(ASKED_KEY, signIn);
    setAsking(false);
  }
  return asking ? <Ask onDone={done} /> : children;
}
