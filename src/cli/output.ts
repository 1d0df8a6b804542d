import { printable } from '../../session/printable.js';
import type { Format } from './options.js';

export interface Listing<Row> {
  /** Heading → cell, for the text form. */
  columns: Readonly<Record<string, (row: Row) => string>>;
  /** Said on stderr instead of an empty table. */
  empty: string;
}

/** Aligned columns. Cells may hold anyone's text. */
export function table(rows: readonly (readonly string[])[]): string {
  const cells = rows.map((row) => row.map(printable));
  const widths: number[] = [];
  for (const row of cells) {
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, cell.length);
  }
  const line = (row: string[]): string => row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  ');
  return cells.map((row) => `${line(row).trimEnd()}\n`).join('');
}

/** JSON leaves DEL and the C1 controls as they are, and a terminal would obey them. */
export function terminalSafeJson(value: unknown, indent?: number): string {
  return JSON.stringify(value, undefined, indent).replace(
    /[\u007f-\u009f\u2028-\u202e\u2066-\u2069]/g,
    (found) => `\\u${found.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export async function printValue(value: unknown, format: 'json' | 'yaml'): Promise<void> {
  if (format === 'json') process.stdout.write(`${terminalSafeJson(value, 2)}\n`);
  else process.stdout.write((await import('yaml')).stringify(value, { aliasDuplicateObjects: false, lineWidth: 0 }));
}

export async function printListing<Row>(rows: readonly Row[], format: Format, listing: Listing<Row>): Promise<void> {
  if (format !== 'text') return printValue(rows, format);
  if (rows.length === 0) return void process.stderr.write(`${listing.empty}\n`);
  const cells = Object.values(listing.columns);
  process.stdout.write(table([Object.keys(listing.columns), ...rows.map((row) => cells.map((cell) => cell(row)))]));
}

/** One word for a POSIX shell, for a command that is printed to be pasted. */
export function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}
