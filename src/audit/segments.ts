import { readdirSync } from 'node:fs';
import { join } from 'node:path';

/** One file of the log. It holds a stretch of one chain. */
export interface Segment {
  /** Higher for each file in a folder. */
  number: number;
  chain: string;
  path: string;
}

const NAME = /^(\d{8,})-([\w-]+)\.jsonl$/;

export function auditFolder(dataDir: string): string {
  return join(dataDir, 'audit');
}

export function segmentAt(folder: string, number: number, chain: string): Segment {
  return { number, chain, path: join(folder, `${String(number).padStart(8, '0')}-${chain}.jsonl`) };
}

/** Oldest first. */
export function listSegments(folder: string): Segment[] {
  const segments = readdirSync(folder).flatMap((name) => {
    const [, number, chain] = NAME.exec(name) ?? [];
    return chain ? [{ number: Number(number), chain, path: join(folder, name) }] : [];
  });
  return segments.sort((a, b) => a.number - b.number);
}
