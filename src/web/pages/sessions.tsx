import type { VNode } from 'preact';
import { printable } from '../../../session/printable.js';
import type { SessionRow } from '../../api/schemas/sessions.js';
import { get, route } from '../api.js';
import { Chips, Person, Table, When } from '../components/data.js';
import { Icon } from '../components/icon.js';
import { Page } from '../components/page.js';
import { StateBadge, sessionTitle } from '../components/session-facts.js';
import { Empty, Loaded } from '../components/states.js';
import { useLoad } from '../hooks.js';

const REFRESH_MS = 2000;

function SessionTable({ label, rows }: { label: string; rows: SessionRow[] }): VNode | null {
  if (rows.length === 0) return null;
  return (
    <>
      <h2>{label}</h2>
      <Table
        label={label}
        rows={rows}
        keyOf={(row) => row.id}
        columns={{
          Owner: (row) => <Person name={row.user}>{row.reason && printable(row.reason)}</Person>,
          Target: (row) => (
            <span class="named">
              <Icon name={row.kind === 'db' ? 'database' : 'server'} />
              {printable(`${row.login}@${row.target}`)}
            </span>
          ),
          State: (row) => <StateBadge state={row.state} />,
          Watching: (row) => <Chips items={[...new Set(row.participants.map(({ user }) => user))]} />,
          Opened: (row) => <When time={row.created} />,
          Actions: (row) => (
            <a
              class={row.waitingForMe ? 'button primary' : 'button'}
              href={route`/sessions/${row.id}`}
              aria-label={`Open the session of ${sessionTitle(row)}`}
            >
              Open
            </a>
          ),
        }}
      />
    </>
  );
}

export function SessionsPage(): VNode {
  const sessions = useLoad('sessions', () => get<SessionRow[]>('/v1/sessions'), REFRESH_MS);
  return (
    <Page title="Live sessions" lead="The sessions that you own or may join.">
      <Loaded load={sessions}>
        {(rows) => {
          const waiting = rows.filter((row) => row.waitingForMe);
          const others = rows.filter((row) => !row.waitingForMe);
          return (
            <>
              <SessionTable label="Waiting for you" rows={waiting} />
              <SessionTable label={waiting.length > 0 ? 'Other sessions' : 'In progress'} rows={others} />
              {rows.length === 0 && (
                <Empty icon="eye" title="No live sessions">
                  <p>A session appears here as soon as it opens. Those that wait for you come first.</p>
                </Empty>
              )}
            </>
          );
        }}
      </Loaded>
    </Page>
  );
}
