import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { z } from 'zod';
import { Refusal } from '../../session/refusal.js';
import { writePrivateFile } from '../cli/home.js';

export interface StateFile<T> {
  read(): T | undefined;
  write(value: T): void;
}

/** An owner-only JSON file in the agent's folder. */
export function stateFile<T>(folder: string, name: string, schema: z.ZodType<T>): StateFile<T> {
  const path = join(folder, name);
  return {
    write: (value) => writePrivateFile(path, `${JSON.stringify(value, undefined, 2)}\n`),
    read() {
      if (!existsSync(path)) return undefined;
      try {
        return schema.parse(JSON.parse(readFileSync(path, 'utf8')));
      } catch {
        throw new Refusal('invalid', 'agent_state_unreadable', `Cannot read ${path}.`, {
          hint: 'It is damaged, belongs to another user, or was written by a newer release.',
        });
      }
    },
  };
}
