import { type FileHandle, open } from 'node:fs/promises';

/** Small enough that parsing one does not hold up the sessions that share the thread. */
const CHUNK_BYTES = 128 * 1024;

const NEWLINE = 0x0a;

function isMissing(error: unknown): boolean {
  return error instanceof Error && 'code' in error && error.code === 'ENOENT';
}

/** Retention or an upload may remove a file at any moment. */
export async function openIfPresent(path: string): Promise<FileHandle | undefined> {
  try {
    return await open(path);
  } catch (error) {
    if (isMissing(error)) return undefined;
    throw error;
  }
}

async function readRange(file: FileHandle, start: number, end: number): Promise<Buffer> {
  const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(end - start), 0, end - start, start);
  return buffer.subarray(0, bytesRead);
}

/** Whole lines from `start` on, with the offset after them. A last line that a crash left unfinished is not one. */
export async function* linesForward(
  path: string,
  start = 0,
  limit = Number.POSITIVE_INFINITY,
): AsyncGenerator<{ lines: string[]; end: number }> {
  const file = await openIfPresent(path);
  if (!file) return;
  try {
    const size = Math.min(limit, (await file.stat()).size);
    let unfinished: Buffer[] = [];
    for (let offset = start; offset < size; offset += CHUNK_BYTES) {
      const chunk = await readRange(file, offset, Math.min(size, offset + CHUNK_BYTES));
      const last = chunk.lastIndexOf(NEWLINE);
      if (last >= 0) {
        const whole = Buffer.concat([...unfinished, chunk.subarray(0, last)]);
        unfinished = [];
        yield { lines: whole.toString().split('\n'), end: offset + last + 1 };
      }
      unfinished.push(chunk.subarray(last + 1));
    }
  } finally {
    await file.close();
  }
}

export interface PlacedLine {
  line: string;
  start: number;
}

/** Whole lines that end at or before `limit`, last first. */
export async function* linesBackward(path: string, limit = Number.POSITIVE_INFINITY): AsyncGenerator<PlacedLine[]> {
  const file = await openIfPresent(path);
  if (!file) return;
  try {
    let rest: Buffer = Buffer.alloc(0);
    for (let offset = Math.min(limit, (await file.stat()).size); offset > 0; ) {
      const start = Math.max(0, offset - CHUNK_BYTES);
      const bytes = Buffer.concat([await readRange(file, start, offset), rest]);
      const found: PlacedLine[] = [];
      let end = bytes.lastIndexOf(NEWLINE);
      while (end >= 0) {
        const before = end === 0 ? -1 : bytes.lastIndexOf(NEWLINE, end - 1);
        if (before < 0 && start > 0) break;
        found.push({ line: bytes.toString('utf8', before + 1, end), start: start + before + 1 });
        end = before;
      }
      rest = bytes.subarray(0, end + 1);
      offset = start;
      yield found;
    }
  } finally {
    await file.close();
  }
}
