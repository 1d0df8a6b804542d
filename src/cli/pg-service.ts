import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { printable } from '../../session/printable.js';
import { Refusal } from '../../session/refusal.js';
import { type Home, writePrivateFile } from './home.js';

const FORMAT_VERSION = 1;
const HEADING = /^# Written by chaperone db login, format (\d+)\.\n/;

/** Service name → its lines, with whatever came before the first under the empty name. */
type Sections = Map<string, string[]>;

export const serviceFile = (home: Home): string => join(home.folder, 'pg_service.conf');

export const certificateFile = (home: Pick<Home, 'folder'>, name: string): string =>
  join(home.folder, 'db', `${encodeURIComponent(name)}.crt`);

/** Removes each database certificate, and gives the names of the databases. */
export function forgetDatabases(home: Pick<Home, 'folder'>): string[] {
  const folder = dirname(certificateFile(home, ''));
  const files = existsSync(folder) ? readdirSync(folder).filter((file) => file.endsWith('.crt')) : [];
  for (const file of files) rmSync(join(folder, file), { force: true });
  return files.map((file) => decodeURIComponent(file.slice(0, -'.crt'.length)));
}

function readSections(path: string): Sections {
  const text = existsSync(path) ? readFileSync(path, 'utf8') : '';
  if (Number(HEADING.exec(text)?.[1]) > FORMAT_VERSION)
    throw new Refusal('invalid', 'home_too_new', `${path} was written by a newer release of Chaperone.`, {
      hint: 'Upgrade, or remove the file.',
    });
  let lines: string[] = [];
  const sections: Sections = new Map([['', lines]]);
  for (const line of text.replace(HEADING, '').split('\n')) {
    const name = /^\s*\[(.+)\]\s*$/.exec(line)?.[1];
    if (name !== undefined) {
      lines = [];
      sections.set(name, lines);
    } else if (line.trim()) lines.push(line);
  }
  return sections;
}

export function readService(home: Home, name: string): ReadonlyMap<string, string> {
  const lines = readSections(serviceFile(home)).get(name) ?? [];
  return new Map(lines.map((line) => [line.slice(0, line.indexOf('=')), line.slice(line.indexOf('=') + 1)]));
}

/** Adds or replaces one service. Other services stay, and so do settings that the person added to this one. */
export function writeService(home: Home, name: string, settings: Readonly<Record<string, string>>): void {
  // The format has no quoting at all.
  const bad = name.includes(']') ? name : [name, ...Object.values(settings)].find((text) => /[\0\r\n]|\s$/.test(text));
  if (bad !== undefined)
    throw new Refusal('invalid', 'bad_service_value', `"${printable(bad)}" cannot be written to pg_service.conf.`, {
      hint: 'Use "chaperone proxy db", and give the name to your client.',
    });
  const path = serviceFile(home);
  const sections = readSections(path);
  const theirs = (sections.get(name) ?? []).filter((line) => !Object.hasOwn(settings, line.split('=')[0] ?? ''));
  sections.set(name, [...Object.entries(settings).map(([key, value]) => `${key}=${value}`), ...theirs]);
  const blocks = [...sections].map(([each, lines]) =>
    [...(each ? [`\n[${each}]`] : []), ...lines].map((line) => `${line}\n`).join(''),
  );
  writePrivateFile(path, `# Written by chaperone db login, format ${FORMAT_VERSION}.\n${blocks.join('')}`);
}
