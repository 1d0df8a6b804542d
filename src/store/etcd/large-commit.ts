import type { IKeyValue, IRequestOp } from 'etcd3';
import type { Clock } from '../../../session/clock.js';
import type { Change } from '../store.js';
import { coalesced } from '../turns.js';
import type { Connection } from './connection.js';
import { foundBy, inGroupsOf, isAt, type Layout, put } from './layout.js';

/** etcd's defaults allow a request 1.5 MiB, and 128 operations along any path through nested transactions. */
const PIECE_BYTES = 512 * 1024;
const PIECE_CHANGES = 1_500;
const NESTED_OPERATIONS = 60;

/** A writer rewrites the marker with every step. One that is silent for this long has died. */
const ABANDONED_MS = 3_000;
const WAIT_MS = 20;

const PREPARING = 'preparing';
const DECIDED = 'decided';

/**
 * A commit too large for one transaction. Its writer sets a marker, which holds off all other writers, checks the
 * conditions, stores the changes in pieces, and marks them decided. From then on anyone who meets the marker, readers
 * too, applies the pieces before doing anything else. So it is seen whole or not at all, whenever its writer dies.
 */
export interface LargeCommits {
  /** Undefined if another was under way. `holds` calls `alive` between its reads. */
  commit(pieces: Change[][], holds: (alive: () => Promise<void>) => Promise<boolean>): Promise<boolean | undefined>;
  /** Finishes the commit behind a marker if it is decided, or else gives it a moment. */
  giveWay(marker: IKeyValue): Promise<void>;
}

export function isDecided(marker: IKeyValue): boolean {
  return marker.value.toString() === DECIDED;
}

export function piecesOf(changes: readonly Change[]): Change[][] {
  const pieces: Change[][] = [];
  let room = 0;
  for (const change of changes) {
    const bytes = 3 * Buffer.byteLength(change.key) + (change.op === 'put' ? Buffer.byteLength(change.value) : 0);
    if (bytes > room || pieces.at(-1)?.length === PIECE_CHANGES) {
      pieces.push([]);
      room = PIECE_BYTES;
    }
    pieces.at(-1)?.push(change);
    room -= bytes;
  }
  return pieces;
}

/** A line of JSON with the lengths of the values, and then the values: escaping could make them six times as long. */
function encodePiece(piece: Change[]): string {
  const index = piece.map((change) => (change.op === 'put' ? { ...change, value: change.value.length } : change));
  return `${JSON.stringify(index)}\n${piece.map((change) => (change.op === 'put' ? change.value : '')).join('')}`;
}

function decodePiece(text: string): Change[] {
  let end = text.indexOf('\n') + 1;
  const index: (Omit<Change, 'value'> & { value?: number })[] = JSON.parse(text.slice(0, end));
  return index.map(({ value: length, ...change }): Change => {
    if (length === undefined) return { op: 'delete', key: change.key };
    end += length;
    return { ...change, op: 'put', value: text.slice(end - length, end) };
  });
}

export function largeCommits({ transact }: Connection, layout: Layout, clock: Clock): LargeCommits {
  const clearAway = [{ request_delete_range: layout.pieces }, { request_delete_range: { key: layout.marker } }];
  const whileAt = (revision: number | string, success: IRequestOp[]) =>
    transact({ compare: [isAt(layout.marker, revision)], success }, 'write');
  let waitingFor = { revision: '', since: 0 };

  const finish = coalesced(async () => {
    for (;;) {
      const reads = [{ request_range: { key: layout.marker } }, { request_range: { ...layout.pieces, limit: 1 } }];
      const [[marker] = [], [piece] = []] = foundBy(await transact({ success: reads }, 'read'));
      if (!marker || !isDecided(marker)) return;
      if (!piece) return void (await whileAt(marker.mod_revision, [...clearAway, put(layout.head, '')]));
      const operations = decodePiece(piece.value.toString()).flatMap(layout.operations);
      const nested = inGroupsOf(NESTED_OPERATIONS, operations).map((success) => ({ request_txn: { success } }));
      const success = [...nested, { request_delete_range: { key: piece.key } }];
      await transact({ compare: [isAt(piece.key, piece.mod_revision)], success }, 'write');
    }
  });

  return {
    async commit(pieces, holds) {
      const begun = await whileAt(0, [put(layout.marker, PREPARING)]);
      if (!begun.succeeded) return undefined;
      let { revision } = begun.header;
      async function step(state: string, ...operations: IRequestOp[]): Promise<void> {
        const response = await whileAt(revision, [...operations, put(layout.marker, state)]);
        if (!response.succeeded) throw new Error('The commit was so slow that another instance took it for abandoned.');
        revision = response.header.revision;
      }
      if (!(await holds(() => step(PREPARING)))) {
        await whileAt(revision, clearAway);
        return false;
      }
      for (const [number, piece] of pieces.entries()) {
        await step(PREPARING, put(layout.piece(number), encodePiece(piece)));
      }
      await step(DECIDED);
      await finish();
      return true;
    },

    async giveWay(marker) {
      if (isDecided(marker)) return finish();
      if (waitingFor.revision !== marker.mod_revision)
        waitingFor = { revision: marker.mod_revision, since: clock.now() };
      if (clock.now() - waitingFor.since > ABANDONED_MS) await whileAt(marker.mod_revision, clearAway);
      else await new Promise<void>((wake) => clock.after(WAIT_MS, wake));
    },
  };
}
