import { printable, printableLines } from '../../session/printable.js';
import { MAX_NAME_BYTES, parseReport, SERVER } from './messages.js';
import { type Parameter, type Request, startOf, textOf } from './requests.js';

/** Drivers cache a few hundred statements. One that is forgotten is shown by its name. */
const REMEMBERED_STATEMENTS = 1024;
/** A prepared statement is shown whole when it is prepared, and this much of it each time that it runs. */
const REMINDER_BYTES = 1024;

const BINARY_TYPES = new Map<number, { size: number; show(bytes: Buffer): unknown }>([
  [16, { size: 1, show: (bytes) => bytes[0] !== 0 }],
  [20, { size: 8, show: (bytes) => bytes.readBigInt64BE() }],
  [21, { size: 2, show: (bytes) => bytes.readInt16BE() }],
  [23, { size: 4, show: (bytes) => bytes.readInt32BE() }],
  [700, { size: 4, show: (bytes) => bytes.readFloatBE() }],
  [701, { size: 8, show: (bytes) => bytes.readDoubleBE() }],
]);
const TEXT_TYPES: readonly (number | undefined)[] = [25, 114, 1042, 1043];

interface Prepared {
  reminder: string;
  types: readonly number[];
  /** The server accepted it. A refused one must not pass for the older statement that still has its name. */
  accepted: boolean;
  batch: number;
}

/** One numbered entry of the transcript, which its outcome refers to. */
export interface Entry {
  number: number;
  prepared?: Prepared;
  /** Several messages make one entry, and its failure is told once. */
  failed?: boolean;
}

function shownStatement(text: string): string {
  if (!text.includes('\n') && !text.includes('\t')) return printable(text);
  return printableLines(text.replaceAll('\r\n', '\n')).replaceAll('\n', '\n    | ');
}

function shownParameter({ bytes, binary }: Parameter, type: number | undefined): string {
  if (bytes === null) return 'NULL';
  if (!binary || TEXT_TYPES.includes(type)) return `'${textOf(bytes).replaceAll("'", "''")}'`;
  const known = BINARY_TYPES.get(type ?? 0);
  return known?.size === bytes.length ? String(known.show(bytes)) : `\\x${bytes.toString('hex')}`;
}

const named = (name: string): string => (name === '' ? '' : ` "${name}"`);

/** Postgres tells names apart by their first bytes only. */
const keyOf = (name: string): string => Buffer.from(name).toString('latin1', 0, MAX_NAME_BYTES);

/** The client's encoding, or our escapes for it, can make two such names of one, or one of two. */
const AMBIGUOUS = /[\\\x80-\xff]/;

/** What watchers are shown. The lines of a statement are all marked, so that none can pass for an outcome. */
export class Transcript {
  #count = 0;
  #batch = 0;
  #statements: Map<string, Prepared> | undefined;
  /** The last request, while the next may belong to the same entry. */
  #open: { kind: 'parse' | 'bind'; name: string; entry: Entry } | undefined;
  #copy: 'in' | 'out' | undefined;

  constructor(
    private readonly write: (lines: string) => void,
    /** Gives the bytes copied since it was last asked. */
    private readonly takeCopyBytes: (direction: 'in' | 'out') => number,
  ) {}

  /** `cut` says that the request was too large to keep whole. */
  request(request: Request, cut: boolean): Entry | undefined {
    const open = this.#open;
    const more = cut ? ' … (too large to show whole)' : '';
    this.#open = undefined;
    // SQL's PREPARE shares its names with the protocol's, and in a pipeline its outcome comes too late to tell.
    if (this.#statements && 'sql' in request && /\bprepare\b/i.test(request.sql.toString('latin1')))
      this.#statements = undefined;
    switch (request.kind) {
      case 'query':
        return this.#add(textOf(request.sql) + more);
      case 'parse':
        return this.#parse(request, more);
      case 'bind':
        return this.#bind(
          request,
          open?.kind === 'parse' && open.name === request.statement ? open.entry : undefined,
          more,
        );
      case 'execute':
        if (open?.kind === 'bind' && open.name === request.portal) return open.entry;
        return this.#add(`(fetch from portal${named(request.portal)})`);
      case 'close':
        if (request.what === 'statement') this.#statements?.delete(keyOf(request.name));
        return undefined;
      case 'function':
        return this.#add(`(fast-path call of function ${request.oid})`);
    }
  }

  sync(): void {
    this.#batch++;
    this.#open = undefined;
  }

  reply(type: number, body: Buffer, entry: Entry | undefined): void {
    if (type === SERVER.commandComplete) {
      const tag = body.toString('latin1', 0, body.length - 1);
      if (tag === 'PREPARE') this.#statements = undefined;
      this.#outcome(entry, tag + this.#copied());
    } else if (type === SERVER.error) {
      const { sqlState, message } = parseReport(body);
      if (entry) entry.failed = true;
      this.#outcome(entry, `ERROR ${sqlState}: ${message}${this.#copied()}`);
    } else if (type === SERVER.parseComplete && entry?.prepared) entry.prepared.accepted = true;
    else if (type === SERVER.portalSuspended) this.#outcome(entry, 'more rows to fetch');
    else if (type === SERVER.emptyQuery) this.#outcome(entry, 'empty');
    else if (type === SERVER.copyIn) this.#copy = 'in';
    else if (type === SERVER.copyOut) this.#copy = 'out';
  }

  skipped(entry: Entry): void {
    if (!entry.failed) this.#outcome(entry, 'skipped after an error');
    entry.failed = true;
  }

  #copied(): string {
    const copy = this.#copy;
    this.#copy = undefined;
    return copy ? ` (${this.takeCopyBytes(copy)} bytes ${copy})` : '';
  }

  #parse({ statement, sql, types }: Request & { kind: 'parse' }, more: string): Entry {
    const reminder = textOf(startOf(sql, REMINDER_BYTES)) + (sql.length > REMINDER_BYTES ? ' …' : '');
    const prepared = { reminder, types: types.slice(0, REMINDER_BYTES), accepted: false, batch: this.#batch };
    const key = keyOf(statement);
    this.#statements ??= new Map();
    this.#statements.delete(key);
    this.#statements.set(key, prepared);
    if (this.#statements.size > REMEMBERED_STATEMENTS)
      this.#statements.delete(this.#statements.keys().next().value ?? '');
    const entry = this.#add(`(prepare${named(statement)}) ${textOf(sql)}${more}`, { number: ++this.#count, prepared });
    this.#open = { kind: 'parse', name: statement, entry };
    return entry;
  }

  #bind(
    { statement, portal, parameters }: Request & { kind: 'bind' },
    justParsed: Entry | undefined,
    more: string,
  ): Entry {
    const key = keyOf(statement);
    const found = AMBIGUOUS.test(key) ? undefined : this.#statements?.get(key);
    // Within one batch, a refused Parse takes the Bind with it.
    const prepared = found?.accepted || found?.batch === this.#batch ? found : undefined;
    const values = parameters.map((each, at) => `$${at + 1} = ${shownParameter(each, prepared?.types[at])}`);
    const into = portal === '' ? '' : ` as portal${named(portal)}`;
    const sql = justParsed || !prepared ? '' : ` ${prepared.reminder}`;
    const text = `(run${named(statement)}${into})${sql}${values.length > 0 ? `\nwith ${values.join(', ')}` : ''}${more}`;
    const entry = this.#add(text, justParsed);
    this.#open = { kind: 'bind', name: portal, entry };
    return entry;
  }

  #add(text: string, entry: Entry = { number: ++this.#count }): Entry {
    this.write(`[${entry.number}] > ${shownStatement(text)}\n`);
    return entry;
  }

  #outcome(entry: Entry | undefined, text: string): void {
    this.write(`[${entry?.number ?? this.#count}] = ${printable(text)}\n`);
  }
}
