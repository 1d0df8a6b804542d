import { setImmediate as nextTurn } from 'node:timers/promises';

/** Live sessions share this thread, so long work lets them run this often. */
const SLICE_MS = 5;

/** Maps a long list in slices of time, and leaves out the items that give undefined. */
export async function gather<T, R>(
  items: Iterable<T>,
  row: (item: T) => R | undefined,
  signal?: AbortSignal,
): Promise<R[]> {
  const rows: R[] = [];
  let sliceEnds = performance.now() + SLICE_MS;
  for (const item of items) {
    const result = row(item);
    if (result !== undefined) rows.push(result);
    if (performance.now() < sliceEnds) continue;
    await nextTurn();
    signal?.throwIfAborted();
    sliceEnds = performance.now() + SLICE_MS;
  }
  return rows;
}
