/** An expression, template or pattern that does not parse or type-check. */
export class ExpressionError extends Error {
  override readonly name = 'ExpressionError';

  constructor(
    message: string,
    /** From zero, within the text that was compiled. */
    readonly offset = 0,
    readonly hint: string | undefined = undefined,
  ) {
    super(message);
  }
}

/** A well-formed expression met a value that it cannot work on. */
export class EvaluationError extends Error {
  override readonly name = 'EvaluationError';
}

/** The value of `work`, or the policy error that it threw. Any other error is a fault, and goes on. */
export function attempt<T, A = undefined>(work: (argument: A) => T, argument?: A): T | EvaluationError {
  try {
    return work(argument as A);
  } catch (error) {
    if (error instanceof EvaluationError) return error;
    if (error instanceof ExpressionError) return new EvaluationError(error.message);
    throw error;
  }
}

/** Runs `work` on a piece of a larger text, and reports its error at the place of that piece. */
export function locating<T>(offset: number, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw error instanceof ExpressionError ? new ExpressionError(error.message, offset, error.hint) : error;
  }
}

/** How much of a long expression is shown on each side of an error. */
const EXCERPT_REACH = 50;

/** The error for a person: its column, and the text with a mark under that place. */
export function pointAt(source: string, error: ExpressionError): { message: string; hint?: string; excerpt: string } {
  const start = Math.max(0, error.offset - EXCERPT_REACH);
  const shown = source.slice(start, error.offset + EXCERPT_REACH).replace(/\s/g, ' ');
  return {
    message: `At column ${error.offset + 1}: ${error.message}`,
    hint: error.hint,
    excerpt: `${shown}\n${' '.repeat(error.offset - start)}^`,
  };
}
