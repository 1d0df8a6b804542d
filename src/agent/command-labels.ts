import type { Cancel, Clock } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import { Refusal } from '../../session/refusal.js';
import { MINUTE } from '../resources/duration.js';
import type { LabelCommand } from './config.js';
import { execute } from './system.js';

const MAX_VALUE_LENGTH = 255;

export interface CommandLabels {
  current(): ReadonlyMap<string, string>;
  stop(): void;
}

async function labelFrom({ name, command }: LabelCommand): Promise<string> {
  const { status, stdout, complaint } = await execute(command);
  const value = stdout.trim();
  if (status === 0 && value.length <= MAX_VALUE_LENGTH && !/\p{Cc}/u.test(value)) return value;
  const why = status === 0 ? `its output is not one line of at most ${MAX_VALUE_LENGTH} characters` : complaint;
  throw new Refusal('invalid', 'label_command_failed', `The command of the label ${name} failed: ${why}.`, {
    hint: 'It runs without a shell. Write it as a list, like [sh, -c, "uname -r | cut -d. -f1"].',
  });
}

/** A role may deny by such a label, so it is never left out: a first failure stops the agent, and a later one keeps the last value. */
export async function startCommandLabels(
  commands: readonly LabelCommand[],
  changed: () => void,
  { clock, log }: { clock: Clock; log: Log },
): Promise<CommandLabels> {
  const values = new Map<string, string>();
  const timers = new Map<LabelCommand, Cancel>();
  for (const command of commands) values.set(command.name, await labelFrom(command));

  async function refresh(command: LabelCommand): Promise<void> {
    try {
      const [before, value] = [values.get(command.name), await labelFrom(command)];
      values.set(command.name, value);
      if (value !== before) changed();
    } catch (err) {
      log.warn({ err }, 'a label keeps its last value');
    }
    if (timers.has(command)) schedule(command);
  }
  const schedule = (command: LabelCommand): void =>
    void timers.set(
      command,
      clock.after(command.period ?? MINUTE, () => void refresh(command)),
    );
  commands.forEach(schedule);

  return {
    current: () => values,
    stop() {
      for (const cancel of timers.values()) cancel();
      timers.clear();
    },
  };
}
