import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { printable } from '../../../session/printable.js';
import type { RequestRow } from '../../api/schemas/requests.js';
import { get, route } from '../api.js';
import { useMe } from '../cluster.js';
import { Chips, Person, Table, When } from '../components/data.js';
import { Tabs } from '../components/form.js';
import { Icon } from '../components/icon.js';
import { Page } from '../components/page.js';
import { RequestBadge } from '../components/request-parts.js';
import { Empty, Loaded } from '../components/states.js';
import { useLoad } from '../hooks.js';

const REFRESH_MS = 4000;

type View = 'all' | 'mine' | 'review';

const NOTHING: Readonly<Record<View, string>> = {
  all: 'No access requests',
  mine: 'You have made no request',
  review: 'Nothing waits for your review',
};

function RequestTable({ rows }: { rows: RequestRow[] }): VNode {
  return (
    <Table
      label="Access requests"
      rows={rows}
      keyOf={(row) => row.id}
      columns={{
        Requester: (row) => <Person name={row.user} />,
        Access: (row) => <Chips items={[...row.roles, ...row.resources]} />,
        Reason: (row) => <span class="muted clamped">{printable(row.reason.replace(/\s+/g, ' '))}</span>,
        State: (row) => <RequestBadge state={row.state} assumed={row.assumed} />,
        Asked: (row) => <When time={row.created} />,
        Actions: (row) => (
          <a class={row.canReview ? 'button primary' : 'button'} href={route`/requests/${row.id}`}>
            {row.canReview ? 'Review' : 'Open'}
          </a>
        ),
      }}
    />
  );
}

export function RequestsPage(): VNode {
  const { user } = useMe();
  const [view, setView] = useState<View>('all');
  const load = useLoad('requests', () => get<RequestRow[]>('/v1/requests'), REFRESH_MS);
  const ask = (
    <a class="button primary" href="/requests/new">
      <Icon name="plus" />
      New request
    </a>
  );
  return (
    <Page title="Access requests" lead="Ask for a role for a while. The access ends by itself." actions={ask}>
      <Loaded load={load}>
        {(rows) => {
          const all = rows.toSorted(
            (a, b) => Number(b.canReview) - Number(a.canReview) || b.created.localeCompare(a.created),
          );
          const views = {
            all,
            mine: all.filter((row) => row.user === user),
            review: all.filter((row) => row.canReview),
          };
          const tabs = [
            ['all', 'All'],
            ['mine', 'Mine'],
            ['review', `To review (${views.review.length})`],
          ] as const;
          return (
            <>
              <Tabs<View> label="Which requests" tabs={tabs} chosen={view} onChoose={setView} />
              {views[view].length > 0 ? (
                <RequestTable rows={views[view]} />
              ) : (
                <Empty icon="inbox" title={NOTHING[view]}>
                  <p>Your own requests appear here, and those that you may review.</p>
                </Empty>
              )}
            </>
          );
        }}
      </Loaded>
    </Page>
  );
}
