import type { Program } from './session-request.js';

export type FileCopy = { protocol: 'sftp' } | { protocol: 'scp'; action: 'upload' | 'download'; path: string };

const SFTP_SERVERS = new Set(['sftp-server', 'internal-sftp']);

function baseName(word: string): string {
  return word.slice(word.lastIndexOf('/') + 1);
}

/** The far end of the old protocol is `scp -t` (to) or `scp -f` (from). */
function scpIn(words: readonly string[]): FileCopy | undefined {
  const start = words.findIndex((word) => baseName(word) === 'scp');
  if (start < 0) return undefined;
  const args = words.slice(start + 1);
  const firstPath = args.findIndex((word, index) => !word.startsWith('-') || args[index - 1] === '--');
  const flags = firstPath < 0 ? args : args.slice(0, firstPath);
  const mode = flags.map((flag) => /^-[dprqv]*([tf])[dprqv]*$/.exec(flag)?.[1]).find(Boolean);
  if (!mode) return undefined;
  return { protocol: 'scp', action: mode === 't' ? 'upload' : 'download', path: args.slice(flags.length).join(' ') };
}

/**
 * Recognises what `sftp` and `scp` ask for, also behind `sudo`, a path or quotes. It is no shell parser: someone who
 * may run commands can always move bytes some other way.
 */
export function fileCopyOf(program: Program): FileCopy | undefined {
  if (program.kind === 'shell') return undefined;
  if (program.kind === 'subsystem') return /sftp/i.test(program.text) ? { protocol: 'sftp' } : undefined;
  for (const command of program.text.replace(/["'\\]/g, '').split(/[;&|()`\n]/)) {
    const words = command.trim().split(/\s+/);
    const run = words.find((word) => !/^(?:sudo|exec|env|command|-.*|\w+=.*)$/.test(word)) ?? '';
    const found = SFTP_SERVERS.has(baseName(run)) ? ({ protocol: 'sftp' } as const) : scpIn(words);
    if (found) return found;
  }
  return undefined;
}
