import { randomUUID } from 'node:crypto';
import { open, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { systemClock } from '../../../session/clock.js';
import { OutputFilter } from '../../../session/output-filter.js';
import { linesOf, print } from '../streams.js';
import { createPace, type Pace } from './pace.js';

export interface PlayOptions {
  speed: number;
  /** Longer silences are cut to this, in milliseconds. */
  idleLimit?: number | undefined;
}

const KEYS: Readonly<Record<string, (pace: Pace) => void>> = {
  ' ': (pace) => pace.togglePause(),
  '+': (pace) => pace.changeSpeed(2),
  '=': (pace) => pace.changeSpeed(2),
  '-': (pace) => pace.changeSpeed(1 / 2),
  '.': (pace) => pace.step(),
  q: (pace) => pace.stop(),
  '\x03': (pace) => pace.stop(),
};

/** A soft reset leaves the picture, and undoes the styles, margins and modes that a session may have left on. */
const RESTORE = '\x1b[!p\x1b[m\x1b[?2004l\x1b[?7;25h';
const LEAVE_ALTERNATE_SCREEN = '\x1b[?1049l';

/** Returns the function that gives the keyboard back. */
function takeKeyboard(pace: Pace): () => void {
  const { stdin } = process;
  if (!stdin.isTTY) return () => {};
  const onKeys = (keys: Buffer): void => {
    for (const key of keys.toString()) KEYS[key]?.(pace);
  };
  stdin.setRawMode(true).on('data', onKeys).on('error', pace.stop);
  return () => stdin.setRawMode(false).off('data', onKeys).pause();
}

function warnIfSmall({ width, height }: { width: number; height: number }): void {
  const { columns, rows } = process.stdout;
  if (!(width > columns || height > rows)) return;
  const size = `${Number(width)}×${Number(height)}`;
  process.stderr.write(`The session's terminal was ${size}. Enlarge yours, or full-screen programs will look wrong.\n`);
}

async function show(lines: AsyncGenerator<string>, { speed, idleLimit = Number.POSITIVE_INFINITY }: PlayOptions) {
  warnIfSmall(JSON.parse((await lines.next()).value));
  const pace = createPace(systemClock, speed);
  const filter = new OutputFilter();
  const releaseKeyboard = takeKeyboard(pace);
  let recordedMs = 0;
  let playedMs = 0;
  try {
    for await (const line of lines) {
      const [seconds, code, data]: [number, string, string] = JSON.parse(line);
      if (code !== 'o') continue;
      playedMs += Math.min(seconds * 1000 - recordedMs, idleLimit);
      recordedMs = seconds * 1000;
      if (!(await pace.reach(playedMs))) break;
      await print(filter.push(data).text);
    }
  } finally {
    releaseKeyboard();
    if (process.stdout.isTTY) await print(`${filter.alternateScreen ? LEAVE_ALTERNATE_SCREEN : ''}${RESTORE}\n`);
  }
}

/** The recording goes to a file with no name first, so that a pause holds neither memory nor a connection. */
export async function play(cast: AsyncIterable<Buffer>, options: PlayOptions): Promise<void> {
  const path = join(tmpdir(), `chaperone-${randomUUID()}.cast`);
  const file = await open(path, 'wx+', 0o600);
  try {
    await rm(path);
    await writeFile(file, cast);
    await show(linesOf(file.createReadStream({ start: 0 })), options);
  } finally {
    await file.close();
  }
}
