import { Composer, CST, type Document, Lexer, LineCounter, Parser, type YAMLError } from 'yaml';
import type { z } from 'zod';
import { decodeText } from './encoding.js';
import { type Path, type Position, type Problem, refuseErrors } from './problem.js';
import { validate } from './validate.js';
import { convert, type Fault, MAX_ALIASED_CHARACTERS, MAX_ALIASED_VALUES, MAX_DEPTH } from './yaml-value.js';

/** Holds about 100,000 nodes. */
export const MAX_FILE_BYTES = 16 * 1024 * 1024;
/** After a few, a parser's errors are only echoes of the first. */
const MOST_SYNTAX_ERRORS_IN_A_DOCUMENT = 3;

export interface SourceDocument {
  file: string;
  value: unknown;
  /** Where the value at a path, or its nearest ancestor, is written. Undefined when it did not come from text. */
  locate(path: Path): Position | undefined;
}

export interface Reading {
  /** The documents that are well-formed and not empty. */
  documents: SourceDocument[];
  problems: Problem[];
}

const QUOTE_HINT = "Put the value in single quotes, as in '*' or '!contains(…)'.";
const SYNTAX_HINTS: ReadonlyMap<string, string> = new Map([
  ['TAB_AS_INDENT', 'Indent with spaces.'],
  ['BAD_INDENT', 'Check the indentation, and that every bracket above is closed.'],
  ['BAD_ALIAS', QUOTE_HINT],
  ['BAD_SCALAR_START', QUOTE_HINT],
  ['TAG_RESOLVE_FAILED', QUOTE_HINT],
  ['BAD_DQ_ESCAPE', 'Use single quotes around text with backslashes.'],
  ['BLOCK_AS_IMPLICIT_KEY', 'Check the indentation, and put a value that holds ": " in quotes.'],
]);

/** What copying from a page or a chat leaves in a file. The parser's own messages do not name these. */
const STRAYS: readonly (readonly [pattern: RegExp, message: string, hint: string])[] = [
  [/^```/m, 'This is a Markdown code fence.', 'Remove the lines that start with ```.'],
  [/^ *\t(?=[\t ]*[\w-]+:)/m, 'YAML does not take tabs for indentation.', 'Indent with spaces.'],
  [/(?:^ *-?|:)[\u00a0\u2000-\u200b\u3000]/m, 'This is a no-break or invisible space.', 'Type an ordinary one.'],
  [/^[ \t]*\/[/*]/m, 'This is not a comment in YAML or JSON.', 'Start a comment with #.'],
];

function syntaxFaults(document: Document, text: string): Fault[] {
  if (document.errors.length === 0) return [];
  const [start = 0, , end] = document.range ?? [];
  for (const [pattern, message, hint] of STRAYS) {
    const at = text.slice(start, end).search(pattern);
    if (at >= 0) return [{ offset: start + at, path: [], message, hint }];
  }
  const fault = ({ pos, message, code }: YAMLError): Fault => ({
    offset: pos[0],
    path: [],
    message: `Not valid YAML or JSON: ${message}.`,
    hint: SYNTAX_HINTS.get(code),
  });
  return document.errors.slice(0, MOST_SYNTAX_ERRORS_IN_A_DOCUMENT).map(fault);
}

function holdsWholeJson({ stack: [document, open, inner] }: Parser): boolean {
  const outermost = open ?? (document?.type === 'document' ? document.value : undefined);
  return !inner && outermost?.type === 'flow-collection' && outermost.end.length > 0;
}

/** Feeds the parser one piece at a time, so that it can be stopped as soon as the nesting is too deep. */
function* tokens(text: string, lines: LineCounter, tooDeep: (offset: number) => void): Generator<CST.Token> {
  const parser = new Parser(lines.addNewLine);
  lines.addNewLine(0);
  for (const lexeme of new Lexer().lex(text)) {
    if (lexeme === '{' && holdsWholeJson(parser)) {
      // One JSON object after another, as `jq` prints them: each is a document.
      yield* parser.end();
      yield* parser.next(CST.DOCUMENT);
    }
    yield* parser.next(lexeme);
    if (parser.stack.length > MAX_DEPTH) return tooDeep(parser.offset);
  }
  yield* parser.end();
}

function readText(text: string, file: string): Reading {
  const reading: Reading = { documents: [], problems: [] };
  const lines = new LineCounter();
  const positionAt = (offset: number): Position => {
    const { line, col } = lines.linePos(offset);
    return { line, column: col };
  };
  const report = ({ offset, ...remark }: Fault): void => {
    reading.problems.push({ severity: 'error', file, position: positionAt(offset), ...remark });
  };
  const tooDeep = (offset: number): void =>
    report({ offset, path: [], message: `This is nested more than ${MAX_DEPTH} levels deep.` });

  const budget = { values: MAX_ALIASED_VALUES, characters: MAX_ALIASED_CHARACTERS };
  const composer = new Composer({ uniqueKeys: false, merge: false, schema: 'core' });
  for (const document of composer.compose(tokens(text, lines, tooDeep))) {
    const broken = syntaxFaults(document, text);
    broken.forEach(report);
    if (broken.length > 0) continue;
    const { value, faults, offsetOf } = convert(document.contents, budget, (offset) => positionAt(offset).line);
    faults.forEach(report);
    if (faults.length > 0 || value === null) continue;
    reading.documents.push({ file, value, locate: (path) => positionAt(offsetOf(path)) });
  }
  return reading;
}

/** Reads multi-document YAML or JSON as people save it. `file` is only for messages. It never throws. */
export function readDocuments(bytes: Uint8Array, file: string): Reading {
  const refused = (message: string, hint: string, line?: number): Reading => ({
    documents: [],
    problems: [{ severity: 'error', file, path: [], message, hint, position: line ? { line, column: 1 } : undefined }],
  });
  if (bytes.length > MAX_FILE_BYTES) {
    return refused(`The file is larger than ${MAX_FILE_BYTES / 1024 / 1024} MiB.`, 'Split it.');
  }
  const decoded = decodeText(bytes);
  if (!('text' in decoded)) return refused(decoded.message, 'Save the file as UTF-8.', decoded.line);
  return readText(decoded.text, file);
}

/** Reads a file of one document, such as the configuration. An empty file is `{}`. Throws a Refusal with every error. */
export function readOne<T>(bytes: Uint8Array, file: string, schema: z.ZodType<T>): T {
  const { documents, problems } = readDocuments(bytes, file);
  const [document = { file, value: {}, locate: () => undefined }, second] = documents;
  if (second) {
    const position = second.locate([]);
    const hint = 'Remove the --- line above, and merge the two.';
    problems.push({ severity: 'error', file, position, path: [], message: 'Only one document is expected.', hint });
  }
  refuseErrors(problems);
  const result = validate(document, schema);
  refuseErrors(result.problems);
  return result.value as T;
}
