import type { z } from 'zod';
import { chooseFrom } from '../policy/suggest.js';
import { isMapping } from './fields.js';
import { type Problem, refuseErrors } from './problem.js';
import type { SourceDocument } from './reader.js';
import { isKind, KINDS, type Resource, SCHEMAS } from './resource.js';
import { describeValue, placed, type Validated, validate } from './validate.js';

function wrongKind(document: SourceDocument): Problem {
  const { value } = document;
  if (!isMapping(value)) {
    const hint = 'A resource has kind, version, metadata and spec.';
    return placed(document, 'error', {
      path: [],
      message: `Expected a resource, but found ${describeValue(value)}.`,
      hint,
    });
  }
  const kind = typeof value.kind === 'string' ? value.kind : '';
  const message = kind ? `\`${kind}\` is not a kind of resource here.` : 'This field is required.';
  const hint = kind === 'policy_test' ? 'Run it with "chaperone policy test".' : chooseFrom(kind, KINDS);
  return placed(document, 'error', { path: ['kind'], message, hint });
}

export function parseResource(document: SourceDocument): Validated<Resource> {
  const kind = isMapping(document.value) ? document.value.kind : undefined;
  if (!isKind(kind)) return { value: undefined, problems: [wrongKind(document)] };
  const schema: z.ZodType<Resource> = SCHEMAS[kind];
  return validate(document, schema);
}

/** A value that did not come from a file. `label` stands for the file's name in messages. */
export function unwritten(value: unknown, label: string): SourceDocument {
  return { file: label, value, locate: () => undefined };
}

/** Throws a Refusal that lists every error. */
export function resourceFrom(value: unknown, label = 'resource'): Resource {
  const { value: resource, problems } = parseResource(unwritten(value, label));
  refuseErrors(problems);
  return resource as Resource;
}
