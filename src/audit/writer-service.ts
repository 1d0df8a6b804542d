import { rmSync } from 'node:fs';
import { bodyOf, hashOf, type Link, lineOf, MOST_TRAILER_BYTES, startOf } from './chain.js';
import { linesForward } from './lines.js';
import { openSegmentWriter } from './segment-writer.js';
import { listSegments } from './segments.js';

/** About two million events. Past it the log refuses to write, so new access is refused and busy sessions wait. */
const MOST_SPOOL_BYTES = 1024 ** 3;

/** Retention frees whole files, so this is how long an expired event can linger on a quiet server. */
const LONGEST_FILE_MS = 24 * 3_600_000;

/** Holds any ordinary batch. */
const SCRATCH_BYTES = 1024 * 1024;

export interface WriterOptions {
  folder: string;
  chain: string;
  chainKey: string;
  /** The PostgreSQL that keeps the events. The folder is then only a spool. */
  url: string | undefined;
  mostSpoolBytes?: number;
}

export interface WriterService {
  /** `events` holds one JSON object to a line, and `times` the time of each. On disk when it returns. */
  write(events: string, times: number[]): Link;
  /** Copies what is in the spool to PostgreSQL, and says how far that takes the chain. One call at a time. */
  ship(): Promise<Link>;
  /** Closes the present file; with `seq`, only if it holds an event up to there. */
  rotate(seq?: number): void;
  close(): Promise<void>;
}

export async function createService(options: WriterOptions): Promise<WriterService> {
  const { folder, chain, chainKey, url, mostSpoolBytes = MOST_SPOOL_BYTES } = options;
  const table = url === undefined ? undefined : (await import('./postgres-table.js')).eventTable(url);
  const segments = openSegmentWriter(folder, chain);
  const shippedUpTo = new Map<number, number>();
  const scratch = Buffer.allocUnsafeSlow(SCRATCH_BYTES);
  let head = startOf(chain);
  let spooledBytes = 0;
  let fileBegan = { seq: 0, ms: 0 };

  function write(events: string, times: number[]): Link {
    if (table && spooledBytes >= mostSpoolBytes) throw new Error('The spool of audit events is full.');
    let { seq, hash } = head;
    // Each line goes straight into bytes: one string of them all would keep the garbage collector busy.
    const room = Buffer.byteLength(events) + times.length * (MOST_TRAILER_BYTES + chain.length);
    const bytes = room <= scratch.length ? scratch : Buffer.allocUnsafe(room);
    let length = 0;
    let start = 0;
    let stamp = { ms: Number.NaN, text: '' };
    for (const ms of times) {
      if (ms !== stamp.ms) stamp = { ms, text: new Date(ms).toISOString() };
      const end = events.indexOf('\n', start);
      const body = bodyOf(events.slice(start, end - 1), stamp.text, chain, ++seq);
      hash = hashOf(hash, body, chainKey);
      length += bytes.write(`${lineOf(body, hash)}\n`, length);
      start = end + 1;
    }
    if (stamp.ms - fileBegan.ms > LONGEST_FILE_MS) segments.rotate();
    segments.append(bytes.subarray(0, length));
    if (segments.active()?.size === length) fileBegan = { seq: head.seq + 1, ms: stamp.ms };
    spooledBytes += length;
    head = { seq, hash };
    return head;
  }

  async function ship(): Promise<Link> {
    const reached = head;
    const active = segments.active();
    for (const segment of listSegments(folder)) {
      const growing = segment.number === active?.number;
      let offset = shippedUpTo.get(segment.number) ?? 0;
      for await (const { lines, end } of linesForward(segment.path, offset, growing ? active.size : undefined)) {
        await table?.insert(lines);
        if (segment.chain === chain) spooledBytes -= end - offset;
        offset = end;
        shippedUpTo.set(segment.number, end);
      }
      if (growing) continue;
      rmSync(segment.path, { force: true });
      shippedUpTo.delete(segment.number);
    }
    return reached;
  }

  return {
    write,
    ship: async () => (table ? ship() : head),
    rotate(seq = head.seq) {
      if (fileBegan.seq <= seq) segments.rotate();
    },
    async close() {
      segments.rotate();
      await table?.close();
    },
  };
}
