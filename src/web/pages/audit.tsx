import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { printable, printableLines } from '../../../session/printable.js';
import type { AuditRecord, AuditPage as EventPage } from '../../api/schemas/audit.js';
import { get, type Query, withQuery } from '../api.js';
import { Button } from '../components/button.js';
import { Table } from '../components/data.js';
import { Dialog } from '../components/dialog.js';
import { Page } from '../components/page.js';
import { type FilterFields, Paged, type Slice, TIME_FILTERS } from '../components/paged.js';
import { Badge, Empty } from '../components/states.js';
import { dateTime } from '../format.js';

const LONGEST_SUMMARY = 140;

const FIELDS: FilterFields = {
  user: { label: 'User' },
  event: {
    label: 'Event',
    placeholder: 'session.*',
    suggestions: [
      'session.*',
      'db.session.*',
      'db.session.query',
      'exec',
      'auth',
      'user.*',
      'access_request.*',
      'lock.*',
    ],
  },
  sid: { label: 'Session' },
  ...TIME_FILTERS,
};

/** The fields that say most about an event, in the order in which they read best. */
const TELLING = 'name error db_query command description state roles mode method mfa_device_name reason'.split(' ');

function summaryOf(record: AuditRecord): string {
  const target = record.server_hostname ?? record.db_service;
  const place = target && [record.login ?? record.db_user, target].filter(Boolean).join('@');
  const values = [place, ...TELLING.map((field) => record[field])].map((value) =>
    Array.isArray(value) ? value.join(', ') : value,
  );
  const text = values.filter((value) => typeof value === 'string' && value !== '').join(' · ');
  return printable(text.slice(0, LONGEST_SUMMARY).replace(/\s+/g, ' ')) + (text.length > LONGEST_SUMMARY ? '…' : '');
}

function EventName({ record }: { record: AuditRecord }): VNode {
  const tone = { W: 'warn', E: 'bad' } as const;
  const level = record.code.at(-1);
  return <Badge tone={level === 'W' || level === 'E' ? tone[level] : 'neutral'}>{record.event}</Badge>;
}

function EventDialog({ record, onClose }: { record: AuditRecord; onClose(): void }): VNode {
  return (
    <Dialog title={`${record.event} (${record.code})`} onClose={onClose}>
      <pre>{printableLines(JSON.stringify(record, undefined, 2))}</pre>
    </Dialog>
  );
}

async function fetchEvents(query: Query): Promise<Slice<AuditRecord>> {
  const { events, next } = await get<EventPage>('/v1/audit/events', { ...query, limit: 50 });
  return { rows: events, next };
}

export function AuditPage(): VNode {
  const [open, setOpen] = useState<AuditRecord>();
  return (
    <Page title="Audit log" lead="Every sign-in, decision, session and change, newest first.">
      <Paged fields={FIELDS} fetch={fetchEvents}>
        {(rows, filtered) =>
          rows.length === 0 ? (
            <Empty icon="list" title={filtered ? 'No event matches' : 'No events yet'}>
              <p>Names match exactly. An event's name may end in *.</p>
            </Empty>
          ) : (
            <div class="dense">
              <Table
                label="Events"
                rows={rows}
                keyOf={(row) => row.uid}
                columns={{
                  Event: (row) => <EventName record={row} />,
                  Time: (row) => <time class="muted">{dateTime(row.time)}</time>,
                  User: (row) => printable(row.user),
                  Summary: summaryOf,
                  Session: ({ sid }) =>
                    sid && (
                      <a href={withQuery('/audit', { sid })} title="Show this session's events">
                        <code>{sid.slice(0, 8)}</code>
                      </a>
                    ),
                  Actions: (row) => (
                    <Button
                      kind="quiet"
                      icon="forward"
                      label={`Details of ${row.event}`}
                      onClick={() => setOpen(row)}
                    />
                  ),
                }}
              />
            </div>
          )
        }
      </Paged>
      {open && <EventDialog record={open} onClose={() => setOpen(undefined)} />}
    </Page>
  );
}
