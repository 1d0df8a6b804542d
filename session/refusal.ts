/** What kind of "no" it is. Each protocol maps these to its own status: HTTP's, a SQLSTATE, an exit status. */
export const REFUSAL_KINDS = [
  'invalid',
  'unauthenticated',
  'denied',
  'not_found',
  'conflict',
  'limit',
  'unavailable',
] as const;
export type RefusalKind = (typeof REFUSAL_KINDS)[number];

export interface RefusalDetails {
  /** What the person can do about it. */
  hint?: string;
  /** The full reason, for the log and the audit event. It may reveal what the person must not see. */
  cause?: unknown;
}

/**
 * An expected "no", with a message that is safe to show to the person refused. `code` is stable, in snake case, and
 * is the same in the proxy, the audit log and `explain`. Any other error is a fault, and its text goes only to the log.
 */
export class Refusal extends Error {
  override readonly name = 'Refusal';
  readonly hint: string | undefined;

  constructor(
    readonly kind: RefusalKind,
    readonly code: string,
    message: string,
    details: RefusalDetails = {},
  ) {
    super(message, { cause: details.cause });
    this.hint = details.hint;
  }

  /** The message and the hint, as one text. */
  get advice(): string {
    return this.hint ? `${this.message} ${this.hint}` : this.message;
  }
}

export function asRefusal(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  return new Refusal('unavailable', 'internal_error', 'The proxy could not complete this.', {
    hint: 'Try again. If it goes on, an administrator will find the cause in the server log.',
    cause: error,
  });
}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return error.errors.map(messageOf).join('; ');
  return error instanceof Error ? error.message : String(error);
}

/** The fields that describe a refusal in an audit event. One that hides another is audited under the hidden one's code. */
export function refusalFields(refusal: Refusal): { success: false; reason_code: string; error: string } {
  const cause = refusal.cause === undefined ? '' : ` (${messageOf(refusal.cause)})`;
  const { code } = refusal.cause instanceof Refusal ? refusal.cause : refusal;
  return { success: false, reason_code: code, error: refusal.message + cause };
}
