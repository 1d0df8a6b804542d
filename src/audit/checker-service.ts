import type { KeyObject } from 'node:crypto';
import type { AuditProblem, Checkpoint, VerifyReport } from '../api/schemas/audit.js';
import type { Archive, ArchiveLocation } from './archive.js';
import { chainKeyOf, type Link, startOf } from './chain.js';
import { isSigned, signCheckpoint } from './checkpoints.js';
import { openArchive } from './open-archive.js';
import { type DigestLedger, digestLedger } from './recordings/digests.js';
import type { RecordingLocation } from './recordings/shelf.js';
import { problemAfter, walkChain } from './walk.js';

/** Past this, more of them tell nobody anything new. */
const MOST_PROBLEMS = 100;

export interface CheckerOptions extends ArchiveLocation {
  signingKey: KeyObject;
}

export interface StoredCheckpoints {
  heads: Checkpoint[];
  floors: Checkpoint[];
}

export interface VerifyInput extends StoredCheckpoints {
  /** The chains that had events before the checkpoints were read. A chain's first checkpoint precedes its events. */
  chains: string[];
  /** Heads that were exported earlier, and kept elsewhere. */
  exported: Checkpoint[];
  recordings: RecordingLocation | undefined;
}

/** The work that reads and hashes the whole log. */
export interface CheckerService {
  verify(input: VerifyInput): Promise<VerifyReport>;
  /** New floors, above the events older than `cutoff`. Only sound events expire, so retention hides no tampering. */
  expire(stored: StoredCheckpoints, cutoff: string): Promise<{ floors: Checkpoint[]; problems: AuditProblem[] }>;
  close(): Promise<void>;
}

interface ChainCheck {
  archive: Archive;
  chain: string;
  chainKey: string;
  floor: Checkpoint | undefined;
  heads: Checkpoint[];
  ledger: DigestLedger;
}

async function checkChain(check: ChainCheck): Promise<{ events: number; problem: AuditProblem | undefined }> {
  const { archive, chain, chainKey, floor, heads, ledger } = check;
  const from: Link = floor ?? startOf(chain);
  const contradicted = ({ seq, hash }: Link) => heads.find((head) => head.seq === seq && head.hash !== hash);
  let broken = contradicted(from);
  const { last, problem } = await walkChain(archive.chainLines(chain), {
    chain,
    chainKey,
    from,
    visit(trailer, line) {
      ledger.note(line);
      broken ??= contradicted(trailer);
      return true;
    },
  });
  const events = last.seq - from.seq;
  if (broken) {
    const message = `Chain ${chain} was rewritten with the server's key, at or before event ${chain}-${broken.seq}: it differs from the checkpoint of ${broken.time}.`;
    return { events, problem: { kind: 'rewritten', chain, seq: broken.seq, message } };
  }
  const cutShort = heads.some((head) => head.seq > last.seq);
  return { events, problem: problem ?? (cutShort ? problemAfter(chain, last, 'removed') : undefined) };
}

function checkpointProblem(chain: string, what: string): AuditProblem {
  return { kind: 'checkpoint', chain, message: `Chain ${chain} ${what}.` };
}

export async function createService(options: CheckerOptions): Promise<CheckerService> {
  const { signingKey } = options;
  const archive = await openArchive(options);
  const chainKey = chainKeyOf(signingKey);
  const signed = (checkpoint: Checkpoint): boolean => isSigned(checkpoint, signingKey);

  async function verify(input: VerifyInput): Promise<VerifyReport> {
    const problems = [...input.heads, ...input.floors, ...input.exported]
      .filter((checkpoint) => !signed(checkpoint))
      .map(({ chain }) => checkpointProblem(chain, "has a checkpoint that this cluster's key did not sign"));
    const heads = [...input.heads, ...input.exported].filter(signed);
    const chains = new Set([...heads.flatMap(({ chain, follows }) => [follows ?? chain, chain]), ...input.chains]);
    const ledger = digestLedger();
    const notes: string[] = [];
    let events = 0;
    for (const chain of chains) {
      const ofChain = (checkpoint: Checkpoint): boolean => checkpoint.chain === chain;
      const floor = input.floors.filter(ofChain).find(signed);
      const checked = await checkChain({ archive, chain, chainKey, floor, heads: heads.filter(ofChain), ledger });
      events += checked.events;
      if (checked.problem) problems.push(checked.problem);
      if (!input.heads.some(ofChain)) problems.push(checkpointProblem(chain, 'has lost its checkpoint'));
      if (floor && input.exported.some((head) => ofChain(head) && head.seq < floor.seq)) {
        notes.push(`Retention has removed chain ${chain} up to ${floor.time}, which is past the exported checkpoint.`);
      }
    }
    const recordings = await ledger.check(input.recordings);
    const found = problems.concat(recordings.problems);
    if (found.length > MOST_PROBLEMS) notes.push(`${found.length - MOST_PROBLEMS} more problems are not listed.`);
    return {
      ok: found.length === 0,
      events,
      chains: chains.size,
      recordings: recordings.checked,
      problems: found.slice(0, MOST_PROBLEMS),
      notes: [...notes, ...recordings.notes],
    };
  }

  async function expire(stored: StoredCheckpoints, cutoff: string): ReturnType<CheckerService['expire']> {
    const floors: Checkpoint[] = [];
    const problems: AuditProblem[] = [];
    for (const { chain } of stored.heads) {
      const from = stored.floors.filter((floor) => floor.chain === chain).find(signed) ?? startOf(chain);
      const visit = ({ time }: { time: string }): boolean => time < cutoff;
      const { last, problem } = await walkChain(archive.chainLines(chain), { chain, chainKey, from, visit });
      if (problem) problems.push(problem);
      const { seq, hash, time = '' } = last;
      floors.push(...(seq > 0 ? [signCheckpoint({ purpose: 'floor', chain, seq, hash, time }, signingKey)] : []));
    }
    return { floors, problems };
  }

  return { verify, expire, close: archive.close };
}
