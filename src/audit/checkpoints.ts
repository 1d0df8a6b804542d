import { type KeyObject, sign, verify } from 'node:crypto';
import { Refusal } from '../../session/refusal.js';
import { type Checkpoint, checkpointSchema } from '../api/schemas/audit.js';
import { eachItem, recordFormat } from '../store/records.js';
import type { Change, Store } from '../store/store.js';

/** Checkpoints live in the state store, apart from the log, so that cutting the log's tail leaves them behind. */
export const CHECKPOINTS_PREFIX = 'audit/';

export const checkpointFormat = recordFormat('audit checkpoint', 1, checkpointSchema);

type Unsigned = Omit<Checkpoint, 'signature'>;

function signedBytes({ purpose, chain, follows, seq, hash, time }: Unsigned): Buffer {
  return Buffer.from(JSON.stringify(['chaperone audit checkpoint v1', purpose, chain, follows ?? '', seq, hash, time]));
}

export function signCheckpoint(checkpoint: Unsigned, key: KeyObject): Checkpoint {
  return { ...checkpoint, signature: sign(null, signedBytes(checkpoint), key).toString('base64url') };
}

export function isSigned(checkpoint: Checkpoint, key: KeyObject): boolean {
  return verify(null, signedBytes(checkpoint), key, Buffer.from(checkpoint.signature, 'base64url'));
}

export function checkpointKey({ purpose, chain }: Pick<Checkpoint, 'purpose' | 'chain'>): string {
  return `${CHECKPOINTS_PREFIX}${purpose}/${chain}`;
}

export function puttingCheckpoint(checkpoint: Checkpoint): Change {
  return { op: 'put', key: checkpointKey(checkpoint), value: checkpointFormat.encode(checkpoint) };
}

/** Oldest first. One that is damaged is left out, and verification then misses it. */
export async function storedCheckpoints(store: Store, purpose: Checkpoint['purpose']): Promise<Checkpoint[]> {
  const found: Checkpoint[] = [];
  for await (const item of eachItem(store, checkpointKey({ purpose, chain: '' }))) {
    try {
      found.push(checkpointFormat.decode(item.value));
    } catch (error) {
      if (error instanceof Refusal) throw error;
    }
  }
  return found.filter((each) => each.purpose === purpose).sort((a, b) => Date.parse(a.time) - Date.parse(b.time));
}
