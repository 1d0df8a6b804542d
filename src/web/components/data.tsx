import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import { dateTime, relative } from '../format.js';
import { useNow } from '../hooks.js';
import { Button } from './button.js';

/** A listing can have 100,000 rows, and a browser lays out a few hundred without a stutter. */
const ROWS_AT_A_TIME = 100;

export interface TableProps<Row> {
  label: string;
  rows: readonly Row[];
  keyOf(row: Row): string;
  /** Heading → cell. The column `Actions` has no visible heading. */
  columns: Readonly<Record<string, (row: Row) => ComponentChildren>>;
}

export function Table<Row>({ label, rows, keyOf, columns }: TableProps<Row>): VNode {
  const [shown, setShown] = useState(ROWS_AT_A_TIME);
  const cells = Object.entries(columns);
  return (
    <div class="card table">
      <table aria-label={label}>
        <thead>
          <tr>
            {cells.map(([heading]) => (
              <th key={heading} scope="col">
                <span class={heading === 'Actions' ? 'unseen' : undefined}>{heading}</span>
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.slice(0, shown).map((row) => (
            <tr key={keyOf(row)}>
              {cells.map(([heading, cell]) => (
                <td key={heading} data-heading={heading}>
                  {cell(row)}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
      {rows.length > shown && (
        <footer>
          {shown.toLocaleString()} of {rows.length.toLocaleString()}
          <Button onClick={() => setShown(shown + ROWS_AT_A_TIME)}>Show more</Button>
        </footer>
      )}
    </div>
  );
}

/** Terms and their values. A term without a value is left out. */
export function Facts({ facts }: { facts: Readonly<Record<string, ComponentChildren>> }): VNode {
  return (
    <dl class="facts">
      {Object.entries(facts)
        .filter(([, value]) => value)
        .map(([term, value]) => (
          <div key={term}>
            <dt>{term}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}

export function Chips({ items }: { items: readonly string[] }): VNode {
  if (items.length === 0) return <span class="muted">None</span>;
  return (
    <span class="chips">
      {items.map((item) => (
        <span key={item} class="chip">
          {item}
        </span>
      ))}
    </span>
  );
}

export function Labels({ labels }: { labels: Readonly<Record<string, string>> }): VNode {
  return <Chips items={Object.entries(labels).map(([key, value]) => `${key}: ${value}`)} />;
}

export function When({ time }: { time: string | number }): VNode {
  const now = useNow(15_000);
  return <time title={dateTime(time)}>{relative(new Date(time).getTime(), now)}</time>;
}

export function Person({ name, children }: { name: string; children?: ComponentChildren }): VNode {
  return (
    <span class="person">
      <span class="avatar" aria-hidden="true">
        {[...name][0]}
      </span>
      <span>
        <bdi>{name}</bdi>
        {children && <small>{children}</small>}
      </span>
    </span>
  );
}
