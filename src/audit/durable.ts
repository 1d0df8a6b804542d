import { closeSync, fsyncSync, openSync, writeSync } from 'node:fs';

/** A nearly full disk takes part of a write without an error. */
export function writeWhole(fd: number, bytes: Uint8Array, position: number): void {
  for (let done = 0; done < bytes.length; ) done += writeSync(fd, bytes, done, bytes.length - done, position + done);
}

/** A new or renamed file survives a loss of power only once its folder is flushed too. */
export function flushFolder(folder: string): void {
  const fd = openSync(folder, 'r');
  try {
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
}
