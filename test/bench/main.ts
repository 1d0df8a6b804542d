// npm run bench -- [--quick] [PREFIX…]. A file here that exports `run(bench)` is a suite, and its rows' ids start with
// the first word of its name.
import { readdirSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { parseArgs } from 'node:util';
import type { Bench, Row } from './harness.js';

const { values, positionals: prefixes } = parseArgs({
  options: { quick: { type: 'boolean' } },
  allowPositionals: true,
});
const wants = (id: string) => prefixes.length === 0 || prefixes.some((prefix) => id.startsWith(prefix));
const firstWord = (name: string) => name.split(/[-.]/)[0];

function line({ work, ours, beside, result, goal, met }: Row): string {
  const verdict = met === undefined ? '' : met ? 'yes' : '**no**';
  return `| ${[work, ours, beside ?? '', result ?? '', goal ?? '', verdict].join(' | ')} |`;
}

const bench: Bench = { quick: values.quick ?? false, wants, report: (row) => console.log(line(row)) };

console.log(
  `${cpus().length} × ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}\n`,
);
console.log('| Work | Chaperone | Beside | Result | Goal | Met |\n|---|---|---|---|---|---|');
for (const file of readdirSync(new URL('.', import.meta.url)).sort()) {
  if (file === 'main.js' || !file.endsWith('.js')) continue;
  if (prefixes.length > 0 && !prefixes.some((prefix) => firstWord(prefix) === firstWord(file))) continue;
  await (await import(`./${file}`)).run?.(bench);
}
process.exit(0);
