import type { Duplex } from 'node:stream';

/** A parser's answer: undefined asks for more bytes. It throws to refuse, and must do so past its own size limit. */
export type Parsed<T> = { value: T; length: number } | undefined;

/**
 * Reads until `parse` has its answer, takes `length` bytes, puts the rest back, and leaves the stream paused. The
 * caller owns the deadline: destroying the stream rejects, and so does aborting `signal` before the first byte.
 */
export function readPrefix<T>(stream: Duplex, parse: (bytes: Buffer) => Parsed<T>, signal?: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    let bytes: Buffer = Buffer.alloc(0);
    const stop = (): void => {
      stream.pause().off('data', onData).off('end', onClose).off('close', onClose);
      signal?.removeEventListener('abort', onAbort);
    };
    const onClose = (): void => {
      stop();
      reject(stream.errored ?? new Error('the connection closed early'));
    };
    const onAbort = (): void => {
      if (bytes.length > 0) return;
      stop();
      reject(signal?.reason);
    };
    const onData = (chunk: Buffer): void => {
      bytes = bytes.length === 0 ? chunk : Buffer.concat([bytes, chunk]);
      try {
        const parsed = parse(bytes);
        if (!parsed) return;
        stop();
        if (parsed.length < bytes.length) stream.unshift(bytes.subarray(parsed.length));
        resolve(parsed.value);
      } catch (error) {
        stop();
        reject(error);
      }
    };
    if (stream.destroyed || stream.readableEnded) return onClose();
    signal?.addEventListener('abort', onAbort);
    stream.on('data', onData).on('end', onClose).on('close', onClose).resume();
  });
}
