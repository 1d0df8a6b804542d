import type { z } from 'zod';
import { type HostPort, parseHostPort } from '../../../proxy/host-port.js';
import { complain, text } from '../fields.js';

export function parseTargetAddress(written: string, defaultPort: number): HostPort | undefined {
  const parsed = parseHostPort(written.trim(), defaultPort);
  return parsed?.host && parsed.port > 0 ? parsed : undefined;
}

/** The text is not repeated in the message, since a connection string may hold a password. */
export function address(parse: (written: string) => HostPort | undefined, example: string): z.ZodType<string> {
  return text.superRefine((written, context) => {
    if (!parse(written)) complain(context, { message: 'Not an address.', hint: `Write host:port, as in ${example}.` });
  });
}
