import { createInterface } from 'node:readline';

/** One line from standard input, after a question on stderr. Undefined when the input ends first. */
export function ask(question: string): Promise<string | undefined> {
  const lines = createInterface({ input: process.stdin, output: process.stderr });
  // A pipe that its writer keeps open would otherwise keep the program from ending. A file has no such methods.
  process.stdin.ref?.();
  return new Promise((resolve) => {
    lines.once('close', () => {
      process.stdin.unref?.();
      resolve(undefined);
    });
    lines.question(question, (answer) => {
      resolve(answer);
      lines.close();
    });
  });
}
