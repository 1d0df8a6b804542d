import { createHash, type Hash } from 'node:crypto';
import { closeSync, createReadStream, fdatasync, ftruncateSync, openSync, rmSync, statfsSync } from 'node:fs';
import { truncate } from 'node:fs/promises';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import { messageOf } from '../../../session/refusal.js';
import { writeWhole } from '../durable.js';
import { linesBackward, linesForward } from '../lines.js';
import { characterJoiner, type EventCode, eventEncoder } from './event-encoder.js';

/** Recordings leave this much of the disk to the audit log and the state, or a twentieth of a small disk. */
const HEADROOM_BYTES = 64 * 1024 * 1024;

/** A stretch of a batch's bytes. */
export interface Piece {
  path: string;
  /** Since the recording began. */
  ms: number;
  code: EventCode;
  start: number;
  end: number;
}

export interface FileSummary {
  bytes: number;
  sha256: string;
}

export interface RecorderService {
  open(path: string, header: string): void;
  /** Gives the recordings that failed just now. Each is left ending in a whole line, and takes no more. */
  write(bytes: Uint8Array, pieces: Piece[]): { path: string; error: string }[];
  finish(path: string): Promise<FileSummary & { failed: boolean }>;
  /** Cuts off a line that a crash left unfinished. Undefined if not even the header is there. */
  recover(path: string): Promise<(FileSummary & { header: string; lastLine: string }) | undefined>;
}

interface OpenFile {
  fd: number;
  bytes: number;
  hash: Hash;
  joiner: ReturnType<typeof characterJoiner>;
  lastMs: number;
  failed: boolean;
}

function requireRoom(path: string, bytes: number): void {
  const { bavail, blocks, bsize } = statfsSync(dirname(path));
  if (blocks > 0 && bavail * bsize - bytes < Math.min(HEADROOM_BYTES, (blocks * bsize) / 20)) {
    throw new Error('ENOSPC: the disk that holds the recordings is full');
  }
}

function append(path: string, file: OpenFile, lines: Buffer): void {
  if (lines.length === 0) return;
  try {
    requireRoom(path, lines.length);
    writeWhole(file.fd, lines, file.bytes);
  } catch (error) {
    file.failed = true;
    ftruncateSync(file.fd, file.bytes);
    throw error;
  }
  file.hash.update(lines);
  file.bytes += lines.length;
}

async function recover(path: string): ReturnType<RecorderService['recover']> {
  for await (const [last] of linesBackward(path)) {
    if (!last) continue;
    const bytes = last.start + Buffer.byteLength(last.line) + 1;
    await truncate(path, bytes);
    const hash = createHash('sha256');
    for await (const chunk of createReadStream(path)) hash.update(chunk);
    for await (const { lines } of linesForward(path)) {
      return { bytes, sha256: hash.digest('hex'), header: lines[0] ?? '', lastLine: last.line };
    }
  }
  return undefined;
}

export function createService(): RecorderService {
  const files = new Map<string, OpenFile>();
  const encoder = eventEncoder();

  function writePieces(path: string, bytes: Buffer, pieces: Piece[]): void {
    const file = files.get(path);
    if (!file || file.failed) return;
    for (const { ms, code, start, end } of pieces) {
      const data = bytes.subarray(start, end);
      // Players refuse a time that runs backwards, as it does when the clock is stepped.
      file.lastMs = Math.max(file.lastMs, ms);
      encoder.add(file.lastMs, code, code === 'o' ? file.joiner.push(data) : data);
    }
    append(path, file, encoder.take());
  }

  return {
    recover,

    open(path, header) {
      const fd = openSync(path, 'wx', 0o600);
      const file = { fd, bytes: 0, hash: createHash('sha256'), joiner: characterJoiner(), lastMs: 0, failed: false };
      try {
        append(path, file, Buffer.from(header));
      } catch (error) {
        closeSync(fd);
        rmSync(path);
        throw error;
      }
      files.set(path, file);
    },

    write(batch, pieces) {
      const bytes = Buffer.from(batch.buffer, batch.byteOffset, batch.length);
      const byPath = new Map<string, Piece[]>(pieces.map(({ path }) => [path, []]));
      for (const piece of pieces) byPath.get(piece.path)?.push(piece);
      return [...byPath].flatMap(([path, own]) => {
        try {
          writePieces(path, bytes, own);
          return [];
        } catch (error) {
          return [{ path, error: messageOf(error) }];
        }
      });
    },

    async finish(path) {
      const file = files.get(path);
      if (!file) throw new Error(`${path} is not being recorded.`);
      files.delete(path);
      try {
        if (!file.failed) encoder.add(file.lastMs, 'o', file.joiner.rest());
        append(path, file, encoder.take());
        await promisify(fdatasync)(file.fd);
      } catch {
        file.failed = true;
      } finally {
        closeSync(file.fd);
      }
      return { bytes: file.bytes, sha256: file.hash.digest('hex'), failed: file.failed };
    },
  };
}
