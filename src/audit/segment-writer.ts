import { randomBytes } from 'node:crypto';
import {
  closeSync,
  existsSync,
  fdatasyncSync,
  fstatSync,
  ftruncateSync,
  openSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { flushFolder, writeWhole } from './durable.js';
import { listSegments, type Segment, segmentAt } from './segments.js';

/** Searches by time skip whole files, and retention removes whole files, so they are kept moderate. */
const SEGMENT_BYTES = 32 * 1024 * 1024;

/** Given up when the disk fills, so that the log can still say so. About 2,000 events. */
const RESERVE_BYTES = 1024 * 1024;

export interface SegmentWriter {
  /** On disk when it returns. When it throws, nothing was added. */
  append(bytes: Buffer): void;
  /** The file that may still grow, and how much of it is on disk. */
  active(): { number: number; size: number } | undefined;
  /** The next append begins a new file. */
  rotate(): void;
}

/** After someone has removed, replaced or cut the file, new events must not follow it into the void. */
function isUntouched({ fd, size }: { fd: number; size: number }): boolean {
  const stats = fstatSync(fd);
  return stats.nlink > 0 && stats.size === size;
}

export function openSegmentWriter(folder: string, chain: string): SegmentWriter {
  const reserve = join(folder, 'reserve');
  let lastNumber = listSegments(folder).at(-1)?.number ?? 0;
  let active: (Segment & { fd: number; size: number }) | undefined;

  function keepReserve(): void {
    try {
      // Random, because a file system that compresses would reserve nothing for zeros.
      if (!existsSync(reserve)) writeFileSync(reserve, randomBytes(RESERVE_BYTES), { mode: 0o600 });
    } catch {
      rmSync(reserve, { force: true });
    }
  }

  function rotate(): void {
    if (active) closeSync(active.fd);
    active = undefined;
  }

  function write(bytes: Buffer): void {
    if (!active) {
      keepReserve();
      const segment = segmentAt(folder, ++lastNumber, chain);
      active = { ...segment, fd: openSync(segment.path, 'wx', 0o600), size: 0 };
    }
    try {
      writeWhole(active.fd, bytes, active.size);
      fdatasyncSync(active.fd);
      if (active.size === 0) flushFolder(folder);
    } catch (error) {
      ftruncateSync(active.fd, active.size);
      throw error;
    }
    active.size += bytes.length;
  }

  return {
    rotate,
    active: () => active && { number: active.number, size: active.size },
    append(bytes) {
      if (active && (active.size >= SEGMENT_BYTES || !isUntouched(active))) rotate();
      try {
        write(bytes);
      } catch (error) {
        if (!existsSync(reserve)) throw error;
        rmSync(reserve);
        write(bytes);
      }
    },
  };
}
