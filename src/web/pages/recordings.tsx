import type { VNode } from 'preact';
import { printable } from '../../../session/printable.js';
import type { Recording, RecordingPage } from '../../api/schemas/recordings.js';
import { get, type Query, route } from '../api.js';
import { Chips, Person, Table } from '../components/data.js';
import { Icon } from '../components/icon.js';
import { Page } from '../components/page.js';
import { type FilterFields, Paged, type Slice, TIME_FILTERS } from '../components/paged.js';
import { Badge, Empty } from '../components/states.js';
import { dateTime, duration } from '../format.js';

const FIELDS: FilterFields = { user: { label: 'User' }, target: { label: 'Server' }, ...TIME_FILTERS };

export function Completeness({ state }: Recording): VNode | null {
  return state === 'complete' ? null : <Badge tone="warn">{state === 'recovered' ? 'Recovered' : 'Cut short'}</Badge>;
}

async function fetchRecordings(query: Query): Promise<Slice<Recording>> {
  const { recordings, next } = await get<RecordingPage>('/v1/recordings', { ...query, limit: 50 });
  return { rows: recordings, next };
}

export function RecordingsPage(): VNode {
  return (
    <Page title="Recordings" lead="What each terminal session showed. Keystrokes are never recorded.">
      <Paged fields={FIELDS} fetch={fetchRecordings}>
        {(rows, filtered) =>
          rows.length === 0 ? (
            <Empty icon="play" title={filtered ? 'No recording matches' : 'No recordings yet'}>
              <p>A terminal session appears here when it has ended.</p>
            </Empty>
          ) : (
            <Table
              label="Recordings"
              rows={rows}
              keyOf={(row) => row.id}
              columns={{
                User: (row) => <Person name={row.user} />,
                Target: (row) => printable(`${row.login}@${row.target}`),
                Watchers: (row) => <Chips items={row.participants.filter((name) => name !== row.user)} />,
                Started: (row) => <time>{dateTime(row.started)}</time>,
                Length: (row) => (
                  <span class="row">
                    {duration(row.duration * 1000)}
                    <Completeness {...row} />
                  </span>
                ),
                Actions: (row) => (
                  <a class="button" href={route`/recordings/${row.id}`}>
                    <Icon name="play" />
                    Play
                  </a>
                ),
              }}
            />
          )
        }
      </Paged>
    </Page>
  );
}
