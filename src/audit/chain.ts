import { hash, hkdfSync, type KeyObject } from 'node:crypto';
import type { AuditRecord } from '../api/schemas/audit.js';
import { newerFormat } from '../store/records.js';

/**
 * An event is one line of JSON that ends in fields of ours. They come last so that they win over any of the same name.
 * Each run of an instance writes a chain of its own, so a start never builds on files that it cannot vouch for.
 */
const LINE_VERSION = 1;

const TRAILER = /,"time":"([^"]+)","chain":"([^"]+)","seq":(\d+),"v":(\d+),"hash":"([\w-]{43})"\}$/y;

/** What our fields add to a line, beside the chain's name. */
export const MOST_TRAILER_BYTES = 160;

/** A place in a chain. Before the first event, `seq` is 0 and `hash` is the chain's name. */
export interface Link {
  seq: number;
  hash: string;
}

export interface Trailer extends Link {
  time: string;
  chain: string;
  /** The producer's JSON object, without its closing brace. */
  fields: string;
}

export function startOf(chain: string): Link {
  return { seq: 0, hash: chain };
}

/**
 * The secret that goes into every hash. Without it, someone who edits an event cannot mend the hashes that follow,
 * so verification names the very event and not just the stretch between two checkpoints.
 */
export function chainKeyOf(signingKey: KeyObject): string {
  const secret = signingKey.export({ type: 'pkcs8', format: 'der' });
  return Buffer.from(hkdfSync('sha256', secret, '', 'chaperone audit chain v1', 32)).toString('base64url');
}

export function bodyOf(fields: string, time: string, chain: string, seq: number): string {
  return `${fields},"time":"${time}","chain":"${chain}","seq":${seq},"v":${LINE_VERSION}`;
}

/** The key goes last, where length extension does not apply. One call costs a third of what Node's HMAC does. */
export function hashOf(previous: string, body: string, key: string): string {
  return hash('sha256', previous + body + key, 'base64url');
}

export function lineOf(body: string, bodyHash: string): string {
  return `${body},"hash":"${bodyHash}"}`;
}

export function trailerOf(line: string): Trailer | undefined {
  const start = line.lastIndexOf(',"time":"');
  TRAILER.lastIndex = Math.max(start, 0);
  const [, time, chain, seq, version, lineHash] = TRAILER.exec(line) ?? [];
  if (!time || !chain || !lineHash || version !== String(LINE_VERSION)) return undefined;
  return { time, chain, seq: Number(seq), hash: lineHash, fields: line.slice(0, start) };
}

/** Undefined for a damaged line, which is verification's to report. */
export function recordOf(line: string): AuditRecord | undefined {
  let record: (AuditRecord & { v: number }) | null;
  try {
    record = JSON.parse(line);
  } catch {
    return undefined;
  }
  if (typeof record?.event !== 'string' || typeof record.time !== 'string') return undefined;
  if (record.v > LINE_VERSION) throw newerFormat('an event in the audit log');
  record.uid = `${record.chain}-${record.seq}`;
  return record;
}
