import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { printableLines } from '../../session/printable.js';
import { messageOf, Refusal } from '../../session/refusal.js';
import type { OneResource, ResourceChange } from '../api/schemas/resources.js';
import { renderYaml } from '../resources/render.js';
import type { Client } from './client.js';
import { ask } from './prompt.js';
import { loadFile, requireSound } from './resource-files.js';

/** As with git, the variable is a shell command, so that it can carry arguments. The file's name stays one word. */
async function runEditor(file: string): Promise<void> {
  const editor = process.env.CHAPERONE_EDITOR || process.env.VISUAL || process.env.EDITOR || 'vi';
  const [status] = await once(spawn('sh', ['-c', `${editor} "$1"`, 'sh', file], { stdio: 'inherit' }), 'exit');
  if (status === 0) return;
  throw new Refusal('invalid', 'editor_failed', `The editor (${editor}) failed, so nothing was changed.`, {
    hint: 'Set EDITOR to the one that you use.',
  });
}

async function save(client: Client, path: string, file: string, revision: number): Promise<ResourceChange[]> {
  const { resources, problems } = await loadFile(file);
  requireSound(problems, 'Nothing was changed.');
  const [only, extra] = resources;
  if (!only || extra) throw new Refusal('invalid', 'not_one_resource', 'The file must hold exactly one resource.');
  return client.put(path, { resource: only.resource, revision });
}

async function wantsAnotherTry(error: unknown): Promise<boolean> {
  if (!(error instanceof Refusal) || error.kind !== 'invalid' || error.code === 'editor_failed') return false;
  if (!process.stdin.isTTY) return false;
  process.stderr.write(`${printableLines(error.advice)}\n`);
  return /^(y|yes|)$/i.test((await ask('Edit it again? [Y/n] '))?.trim() ?? 'no');
}

/** Opens the resource at the API's `path` in the person's editor. What they typed is kept if it cannot be saved. */
export async function editResource(client: Client, path: string): Promise<ResourceChange[]> {
  const { resource, revision } = await client.get<OneResource>(path);
  const folder = mkdtempSync(join(tmpdir(), 'chaperone-edit-'));
  const file = join(folder, `${resource.kind}.yaml`);
  const original = renderYaml(resource);
  const isUntouched = (): boolean => readFileSync(file, 'utf8') === original;
  writeFileSync(file, original, { mode: 0o600 });
  for (;;) {
    try {
      await runEditor(file);
      const unchanged: ResourceChange = { kind: resource.kind, name: resource.metadata.name, outcome: 'unchanged' };
      const changes = isUntouched() ? [unchanged] : await save(client, path, file, revision);
      rmSync(folder, { recursive: true, force: true });
      return changes;
    } catch (error) {
      if (await wantsAnotherTry(error)) continue;
      if (isUntouched()) {
        rmSync(folder, { recursive: true, force: true });
        throw error;
      }
      const advice = error instanceof Refusal ? error.advice : messageOf(error);
      throw new Refusal('invalid', 'not_saved', advice, { hint: `Your text is kept in ${file}.` });
    }
  }
}
