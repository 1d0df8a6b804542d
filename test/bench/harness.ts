import { readFileSync } from 'node:fs';

export interface Row {
  work: string;
  /** Our figure, with its unit. */
  ours: string;
  /** The peer's name and figure. */
  beside?: string;
  /** What the goal is stated in: a ratio, or the figure itself. */
  result?: string;
  goal?: string;
  met?: boolean;
}

export interface Bench {
  /** Small sizes and few rounds: enough to profile, not to quote. */
  quick: boolean;
  /** False for a row that the command line leaves out. `id` is short, such as `ssh-echo`. */
  wants(id: string): boolean;
  report(row: Row): void;
}

export function percentile(samples: readonly number[], share: number): number {
  const sorted = samples.toSorted((a, b) => a - b);
  return sorted[Math.min(sorted.length - 1, Math.floor(sorted.length * share))]!;
}

export const median = (samples: readonly number[]): number => percentile(samples, 0.5);

export async function timed(work: () => unknown): Promise<number> {
  const started = performance.now();
  await work();
  return performance.now() - started;
}

/** Runs each contender once a round, starting each round with the next, and gives the median of each one's figures. */
export async function interleaved<Name extends string>(
  rounds: number,
  contenders: Record<Name, () => Promise<number>>,
): Promise<Record<Name, number>> {
  const names = Object.keys(contenders) as Name[];
  const figures = new Map(names.map((name) => [name, [] as number[]]));
  for (let round = 0; round < rounds; round++) {
    for (let turn = 0; turn < names.length; turn++) {
      const name = names[(round + turn) % names.length]!;
      figures.get(name)!.push(await contenders[name]());
    }
  }
  return Object.fromEntries(names.map((name) => [name, median(figures.get(name)!)])) as Record<Name, number>;
}

export const figure = (value: number, unit: string): string => `${Number(value.toPrecision(3))} ${unit}`;

/** The result, goal and verdict of a row whose goal is a ratio to its peer. */
export function ratio(
  ours: number,
  peer: number,
  goal: { atLeast: number } | { atMost: number },
): Pick<Row, 'result' | 'goal' | 'met'> {
  const value = ours / peer;
  const result = `${value.toFixed(2)}×`;
  return 'atLeast' in goal
    ? { result, goal: `≥ ${goal.atLeast}×`, met: value >= goal.atLeast }
    : { result, goal: `≤ ${goal.atMost}×`, met: value <= goal.atMost };
}

export function residentBytes(pid: number): number {
  return Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))![1]) * 1024;
}

/** User and system time of all the threads of a process. */
export function cpuMs(pid: number): number {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1]!.split(' ');
  return (Number(fields[11]) + Number(fields[12])) * 10;
}
