import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { printable, printableLines } from '../../../session/printable.js';
import type { RequestRow } from '../../api/schemas/requests.js';
import { get, post, route, send } from '../api.js';
import { useCluster } from '../cluster.js';
import { Button } from '../components/button.js';
import { Command } from '../components/command.js';
import { Chips, Facts, Person, When } from '../components/data.js';
import { Dialog } from '../components/dialog.js';
import { Field } from '../components/form.js';
import { Page, Panel } from '../components/page.js';
import { RequestBadge, StillNeeded, useAssuming } from '../components/request-parts.js';
import { Loaded, Notice, Problem } from '../components/states.js';
import { count, dateTime } from '../format.js';
import { useAction, useLoad } from '../hooks.js';
import { navigate } from '../router.js';

const REFRESH_MS = 2000;

interface Props {
  request: RequestRow;
  reload(): Promise<void>;
}

function Details({ request }: { request: RequestRow }): VNode {
  const { roles, requestedRoles, resources, reason, suggestedReviewers, state } = request;
  const annotations = Object.entries(request.annotations).map(([name, values]) =>
    printable(`${name}: ${values.join(', ')}`),
  );
  return (
    <Panel title="Request">
      <Facts
        facts={{
          Requester: request.user,
          Roles: <Chips items={roles} />,
          'Asked for': roles.length !== requestedRoles.length && <Chips items={requestedRoles} />,
          'Only on': resources.length > 0 && <Chips items={resources} />,
          Reason: reason && <span class="lines">{printableLines(reason)}</span>,
          Suggested: suggestedReviewers.map(printable).join(', '),
          Annotations: annotations.length > 0 && <Chips items={annotations} />,
          Asked: <When time={request.created} />,
          'Answer by': state === 'PENDING' && dateTime(request.pendingUntil),
          'Access starts': Date.parse(request.starts) > Date.parse(request.created) && dateTime(request.starts),
          'Access ends': state !== 'DENIED' && dateTime(request.ends),
        }}
      />
    </Panel>
  );
}

function Thresholds({ request }: { request: RequestRow }): VNode {
  return (
    <Panel title="Approvals">
      {request.thresholdSets.flatMap(({ role, thresholds }) =>
        thresholds.map(({ name, filter, approve, deny, approvedBy, deniedBy }, place) => (
          <div key={`${role} ${place}`} class="threshold">
            <strong>
              {place > 0 && 'or '}
              {name || `For the role ${role}`}
            </strong>
            <span>{approve > 0 ? `${approvedBy.length} of ${approve}` : 'Never approves'}</span>
            {approve > 0 && <progress max={approve} value={approvedBy.length} aria-label={name || role} />}
            {filter && <code class="muted">{filter}</code>}
            <small>
              {approvedBy.length > 0 && `Approved by ${approvedBy.join(', ')}. `}
              {deniedBy.length > 0 && `Denied by ${deniedBy.join(', ')}. `}
              {deny > 0 && `It takes ${count(deny, 'denial')} to deny.`}
            </small>
          </div>
        )),
      )}
    </Panel>
  );
}

function Reviews({ request: { reviews, resolution, state } }: { request: RequestRow }): VNode {
  const outright = resolution && !reviews.some(({ author }) => author === resolution.by);
  return (
    <Panel title="Reviews">
      {reviews.length === 0 && !outright && <p class="muted">Nobody has reviewed it yet.</p>}
      <ul class="entries">
        {reviews.map((review) => (
          <li key={review.author}>
            <Person name={review.author}>
              {printable(review.reason) || <When time={review.created} />}
              {!review.counted && ' · counts for no threshold'}
            </Person>
            <RequestBadge state={review.state} />
          </li>
        ))}
        {outright && (
          <li>
            <Person name={resolution.by}>Decided outright. {printable(resolution.reason)}</Person>
            <RequestBadge state={state} />
          </li>
        )}
      </ul>
    </Panel>
  );
}

function Verdict({ request, reload }: Props): VNode {
  const [reason, setReason] = useState('');
  const action = useAction();
  const path = route`/v1/requests/${request.id}/${request.canReview ? 'reviews' : 'decision'}`;
  const give = (state: 'APPROVED' | 'DENIED') => (): void =>
    action.run(() => post(path, { state, reason }).then(reload));
  return (
    <Panel title={request.canReview ? 'Your review' : 'Your decision'}>
      {!request.canReview && (
        <Notice tone="neutral">You decide as an administrator, whatever the thresholds say.</Notice>
      )}
      <Field label="Comment" type="lines" value={reason} onChange={setReason} />
      <Problem problem={action.problem} />
      <div class="row end">
        <Button kind="danger" icon="close" disabled={action.busy} onClick={give('DENIED')}>
          Deny
        </Button>
        <Button kind="primary" icon="check" disabled={action.busy} onClick={give('APPROVED')}>
          Approve
        </Button>
      </div>
    </Panel>
  );
}

function Use({ request, reload }: Props): VNode {
  const { assume, drop } = useAssuming();
  const action = useAction();
  const { assumed, id } = request;
  const button = (
    <Button
      kind={assumed ? undefined : 'primary'}
      busy={action.busy}
      onClick={() => action.run(() => (assumed ? drop : assume)(id).then(reload))}
    >
      {assumed ? 'Drop the access' : 'Assume the access'}
    </Button>
  );
  return (
    <Panel title="Use it" actions={button}>
      <p class="muted">
        {assumed ? 'This browser has the access now.' : 'Assume it in this browser.'} For ssh and psql, run:
      </p>
      <Command text={`chaperone login --request-id ${id}`} />
      <Problem problem={action.problem} />
    </Panel>
  );
}

function Deletion({ id }: { id: string }): VNode {
  const { refresh } = useCluster();
  const [asking, setAsking] = useState(false);
  const action = useAction();
  async function remove(): Promise<void> {
    await send('DELETE', route`/v1/requests/${id}`);
    await refresh();
    navigate('/requests', { replace: true });
  }
  return (
    <>
      <Button onClick={() => setAsking(true)}>Delete</Button>
      {asking && (
        <Dialog title="Delete this request?" onClose={() => setAsking(false)}>
          <div class="stack">
            <p class="muted">Its access ends at once, and so does every session that depends on it.</p>
            <Problem problem={action.problem} />
            <div class="row end">
              <Button onClick={() => setAsking(false)}>Cancel</Button>
              <Button kind="danger" busy={action.busy} onClick={() => action.run(remove)}>
                Delete the request
              </Button>
            </div>
          </div>
        </Dialog>
      )}
    </>
  );
}

export function RequestPage({ id }: { id: string }): VNode {
  const load = useLoad(id, () => get<RequestRow>(route`/v1/requests/${id}`), REFRESH_MS);
  const { value, reload } = load;
  return (
    <Page
      title={
        value
          ? `${value.user} asks for ${(value.resources.length > 0 ? value.resources : value.roles).slice(0, 3).join(', ')}`
          : 'Access request'
      }
      back={['/requests', 'Access requests']}
      badge={value && <RequestBadge state={value.state} assumed={value.assumed} />}
      actions={value?.canDelete && <Deletion id={id} />}
    >
      <Loaded load={load}>
        {(request) => (
          <div class="columns">
            <div class="stack">
              {(request.canAssume || request.assumed) && <Use request={request} reload={reload} />}
              <Details request={request} />
              {request.state === 'PENDING' && (request.canReview || request.canDecide) && (
                <Verdict key={request.canReview} request={request} reload={reload} />
              )}
            </div>
            <div class="stack">
              <StillNeeded request={request} />
              <Thresholds request={request} />
              <Reviews request={request} />
            </div>
          </div>
        )}
      </Loaded>
    </Page>
  );
}
