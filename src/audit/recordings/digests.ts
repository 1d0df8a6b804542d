import { createHash } from 'node:crypto';
import type { AuditProblem } from '../../api/schemas/audit.js';
import { recordOf } from '../chain.js';
import { roughTest } from '../filter.js';
import { RECORDING_EXPIRED, RECORDING_FINISHED, RECORDING_UPLOADED } from './events.js';
import { openShelf, type RecordingLocation, type Shelf } from './shelf.js';

interface Vouched {
  sha256: unknown;
  chain: string;
  seq: number;
}

export interface RecordingsChecked {
  checked: number;
  problems: AuditProblem[];
  notes: string[];
}

/** Collects what sound events say about recordings, and then compares the recordings with it. */
export interface DigestLedger {
  note(line: string): void;
  check(location: RecordingLocation | undefined): Promise<RecordingsChecked>;
}

async function digestOf(shelf: Shelf, id: string): Promise<string | undefined> {
  const stream = await shelf.read(id);
  if (!stream) return undefined;
  const hash = createHash('sha256');
  for await (const chunk of stream) hash.update(chunk);
  return hash.digest('hex');
}

export function digestLedger(): DigestLedger {
  /** Every digest must match, or a changed file could be slipped in as one that a crash left open. */
  const vouched = new Map<string, Vouched[]>();
  const uploaded = new Set<string>();
  const expired = new Set<string>();
  const codes = [RECORDING_FINISHED.code, RECORDING_UPLOADED.code, RECORDING_EXPIRED.code];
  const mayConcern = roughTest({ events: { exact: codes, prefixes: [] } });

  async function compare(shelf: Shelf, shared: boolean): Promise<RecordingsChecked> {
    const problems: AuditProblem[] = [];
    let checked = 0;
    let elsewhere = 0;
    for (const [id, claims] of vouched) {
      if (expired.has(id)) continue;
      const digest = await digestOf(shelf, id);
      if (digest === undefined && shared && !uploaded.has(id)) {
        elsewhere += 1;
        continue;
      }
      checked += 1;
      const broken = claims.find((claim) => claim.sha256 !== digest);
      if (!broken) continue;
      const { chain, seq } = broken;
      const message = `Recording ${id} was ${digest ? 'changed' : 'removed'}. Its digest is in event ${chain}-${seq}.`;
      problems.push({ kind: 'recording', chain, seq, message });
    }
    const note = `${elsewhere} recordings were not checked: they are neither on this instance nor uploaded.`;
    return { checked, problems, notes: elsewhere > 0 ? [note] : [] };
  }

  return {
    note(line) {
      const record = mayConcern(line) ? recordOf(line) : undefined;
      if (!record?.sid) return;
      const { sid, code, sha256, chain, seq } = record;
      if (code === RECORDING_FINISHED.code) vouched.set(sid, [...(vouched.get(sid) ?? []), { sha256, chain, seq }]);
      if (code === RECORDING_UPLOADED.code) uploaded.add(sid);
      if (code === RECORDING_EXPIRED.code) expired.add(sid);
    },
    async check(location) {
      if (!location) return { checked: 0, problems: [], notes: [] };
      const shelf = await openShelf(location);
      return compare(shelf, location.shared).finally(shelf.close);
    },
  };
}
