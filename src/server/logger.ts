import pino from 'pino';
import type { Log } from '../../session/log.js';
import { messageOf, Refusal } from '../../session/refusal.js';

/** Chosen fields alone: libraries hang their input, and with it passwords and keys, on the errors that they throw. */
function describeError(error: unknown, depth = 0): unknown {
  if (!(error instanceof Error)) return messageOf(error);
  const { code } = error as NodeJS.ErrnoException;
  const cause = error.cause === undefined || depth > 3 ? undefined : describeError(error.cause, depth + 1);
  return {
    type: error.name,
    code,
    message: messageOf(error),
    cause,
    stack: error instanceof Refusal ? undefined : error.stack,
  };
}

/** JSON lines, on stderr unless a file is named. */
export function createLog(level: string, file?: string): Log {
  const destination = pino.destination({ dest: file ?? 2, sync: true, mode: 0o600 });
  // A full disk or a closed pipe under the log must not take the sessions down.
  destination.on('error', () => {});
  return pino(
    {
      level,
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      serializers: { err: describeError },
    },
    destination,
  );
}
