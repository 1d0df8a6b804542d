import { printable, printableLines } from '../../session/printable.js';
import { Refusal } from '../../session/refusal.js';

export type Path = readonly (string | number)[];

export interface Position {
  line: number;
  column: number;
}

/** Something wrong with one value of a document. */
export interface Remark {
  path: Path;
  message: string;
  hint?: string | undefined;
  /** Lines that show the place within an expression. */
  excerpt?: string | undefined;
}

export interface Problem extends Remark {
  severity: 'error' | 'warning';
  file: string;
  position?: Position | undefined;
}

/** Enough to fix in one sitting. `policy check` prints them all. */
const MOST_PROBLEMS_IN_A_REFUSAL = 50;

export function formatPath(path: Path): string {
  const step = (key: string | number): string => {
    if (typeof key === 'number') return `[${key}]`;
    return /^[A-Za-z_][\w-]*$/.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`;
  };
  return path.map(step).join('').replace(/^\./, '');
}

/** In the form that editors and CI systems link to: `file:line:column: error: field: what. Fix.` */
export function formatProblem({ file, position, severity, path, message, hint, excerpt }: Problem): string {
  const place = position ? `${file}:${position.line}:${position.column}` : file;
  const parts = [place, severity, formatPath(path), hint ? `${message} ${hint}` : message];
  const line = printable(parts.filter(Boolean).join(': '));
  return excerpt ? `${line}\n${printableLines(excerpt).replace(/^/gm, '    ')}` : line;
}

export function errorsOf(problems: readonly Problem[]): Problem[] {
  return problems.filter((problem) => problem.severity === 'error');
}

/** Throws one Refusal that lists the errors, if there are any. */
export function refuseErrors(problems: readonly Problem[]): void {
  const errors = errorsOf(problems);
  if (errors.length === 0) return;
  const lines = errors.slice(0, MOST_PROBLEMS_IN_A_REFUSAL).map(formatProblem);
  if (errors.length > lines.length) lines.push(`… and ${errors.length - lines.length} more.`);
  throw new Refusal('invalid', 'invalid_document', lines.join('\n'));
}
