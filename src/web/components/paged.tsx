import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import { type Query, withQuery } from '../api.js';
import { useLoad } from '../hooks.js';
import { navigate, useLocation } from '../router.js';
import { Button } from './button.js';
import { Field, type FieldProps, Form } from './form.js';
import { Loaded } from './states.js';

/** The server searches for a bounded time, and so may answer with no row and a cursor. */
const MOST_EMPTY_PAGES = 20;

export type FilterFields = Readonly<Record<string, Omit<FieldProps, 'value' | 'onChange'>>>;

export const TIME_FILTERS: FilterFields = {
  since: { label: 'From', type: 'datetime-local' },
  until: { label: 'To', type: 'datetime-local' },
};

export interface Slice<Row> {
  rows: Row[];
  next: string | undefined;
}

export interface PagedProps<Row> {
  fields: FilterFields;
  fetch(query: Query): Promise<Slice<Row>>;
  children(rows: Row[], filtered: boolean): ComponentChildren;
}

function queryFor(fields: FilterFields, values: Readonly<Record<string, string>>): Query {
  const entries = Object.entries(values).map(([name, value]) => {
    const time = fields[name]?.type === 'datetime-local' ? new Date(value).toJSON() : undefined;
    return [name, time ?? value.trim()];
  });
  return Object.fromEntries(entries);
}

/** A long listing, newest first. Its filters live in the address, so that a search can be sent to someone. */
export function Paged<Row>({ fields, fetch, children }: PagedProps<Row>): VNode {
  const url = useLocation();
  const applied = Object.fromEntries(Object.keys(fields).map((name) => [name, url.searchParams.get(name) ?? '']));
  const filtered = Object.values(applied).some(Boolean);
  const [draft, setDraft] = useState({ search: url.search, values: applied });
  const [trail, setTrail] = useState<{ search: string; cursors: string[] }>({ search: url.search, cursors: [] });
  const values = draft.search === url.search ? draft.values : applied;
  const cursors = trail.search === url.search ? trail.cursors : [];
  const goTo = (next: string[]): void => setTrail({ search: url.search, cursors: next });

  const load = useLoad(`${url.search} ${cursors.at(-1)}`, async () => {
    let slice: Slice<Row> = { rows: [], next: cursors.at(-1) };
    for (let page = 0; page < MOST_EMPTY_PAGES; page++) {
      slice = await fetch({ ...queryFor(fields, applied), cursor: slice.next });
      if (slice.rows.length > 0 || slice.next === undefined) break;
    }
    return slice;
  });

  function apply(): void {
    const target = withQuery(url.pathname, values);
    if (target !== url.pathname + url.search) navigate(target);
    else if (cursors.length > 0) goTo([]);
    else void load.reload();
  }

  return (
    <>
      <Form class="filters" onSubmit={apply}>
        {Object.entries(fields).map(([name, field]) => (
          <Field
            key={name}
            {...field}
            value={values[name] ?? ''}
            onChange={(value) => setDraft({ search: url.search, values: { ...values, [name]: value } })}
          />
        ))}
        <Button icon="search">Search</Button>
        {filtered && (
          <Button kind="quiet" onClick={() => navigate(url.pathname)}>
            Clear
          </Button>
        )}
      </Form>
      <Loaded load={load}>
        {({ rows, next }) => (
          <>
            {children(rows, filtered || cursors.length > 0)}
            {(next !== undefined || cursors.length > 0) && (
              <div class="row end">
                <Button icon="back" disabled={cursors.length === 0} onClick={() => goTo(cursors.slice(0, -1))}>
                  Newer
                </Button>
                <Button icon="forward" disabled={next === undefined} onClick={() => goTo([...cursors, next ?? ''])}>
                  Older
                </Button>
              </div>
            )}
          </>
        )}
      </Loaded>
    </>
  );
}
