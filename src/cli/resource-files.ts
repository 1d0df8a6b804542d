import { createReadStream, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, Refusal } from '../../session/refusal.js';
import { type Loaded, loadResources } from '../resources/load.js';
import { errorsOf, formatProblem, type Problem } from '../resources/problem.js';
import { MAX_FILE_BYTES } from '../resources/reader.js';

const STANDARD_INPUT = '-';

export const plural = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;

function cannotRead(path: string, error: unknown): Refusal {
  const cause = (error as NodeJS.ErrnoException).code === 'ENOENT' ? 'there is no such file' : messageOf(error);
  return new Refusal('invalid', 'unreadable_file', `Cannot read ${path}: ${cause}.`);
}

/** Stops just past the limit, which the reader then refuses, so that an endless input costs nothing. */
async function readBounded(path: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of path === STANDARD_INPUT ? process.stdin : createReadStream(path)) {
      chunks.push(chunk);
      size += chunk.length;
      if (size > MAX_FILE_BYTES) break;
    }
  } catch (error) {
    throw cannotRead(path, error);
  }
  return Buffer.concat(chunks);
}

/** A folder stands for the YAML and JSON files in it and below it, except hidden ones. */
export function filesAt(path: string): string[] {
  if (path === STANDARD_INPUT) return [path];
  try {
    if (!statSync(path).isDirectory()) return [path];
    const entries = readdirSync(path, { withFileTypes: true }).filter(({ name }) => !name.startsWith('.'));
    return entries
      .filter((entry) => entry.isDirectory() || /\.(ya?ml|json)$/i.test(entry.name))
      .map(({ name }) => join(path, name))
      .sort()
      .flatMap(filesAt);
  } catch (error) {
    throw error instanceof Refusal ? error : cannotRead(path, error);
  }
}

export async function loadFile(path: string, setAside?: (value: unknown) => boolean): Promise<Loaded> {
  return loadResources(await readBounded(path), path === STANDARD_INPUT ? '(standard input)' : path, setAside);
}

export async function loadFiles(paths: readonly string[], setAside?: (value: unknown) => boolean): Promise<Loaded[]> {
  const loaded: Loaded[] = [];
  for (const file of paths.flatMap(filesAt)) loaded.push(await loadFile(file, setAside));
  return loaded;
}

export function printProblems(problems: readonly Problem[], to: NodeJS.WritableStream = process.stderr): void {
  if (problems.length > 0) to.write(problems.map((problem) => `${formatProblem(problem)}\n`).join(''));
}

/** Prints the problems, and throws if any is an error. */
export function requireSound(problems: readonly Problem[], consequence: string): void {
  printProblems(problems);
  const errors = errorsOf(problems).length;
  if (errors > 0) throw new Refusal('invalid', 'invalid_document', `${plural(errors, 'error')}. ${consequence}`);
}
