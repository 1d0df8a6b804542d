import { parseResource } from './parse.js';
import type { Problem } from './problem.js';
import { readDocuments, type SourceDocument } from './reader.js';
import { nameOf, type Resource } from './resource.js';
import { placed } from './validate.js';
import { warningsOf } from './warnings.js';

export interface Located {
  resource: Resource;
  document: SourceDocument;
}

export interface Loaded {
  resources: Located[];
  /** The documents that `setAside` chose, unchecked. */
  others: SourceDocument[];
  /** Errors and warnings, in the order of the file. */
  problems: Problem[];
}

/** A list at the top, as `get --format json` prints, holds one resource in each item. */
function itemsOf(document: SourceDocument): SourceDocument[] {
  if (!Array.isArray(document.value)) return [document];
  return document.value.map((value, index) => ({
    file: document.file,
    value,
    locate: (path) => document.locate([index, ...path]),
  }));
}

export function byPosition(a: Problem, b: Problem): number {
  return (a.position?.line ?? 0) - (b.position?.line ?? 0) || (a.position?.column ?? 0) - (b.position?.column ?? 0);
}

/** Everything that `create` and `policy check` learn from one file. It never throws. */
export function loadResources(bytes: Uint8Array, file: string, setAside = (_value: unknown): boolean => false): Loaded {
  const { documents, problems } = readDocuments(bytes, file);
  const resources = new Map<string, Located>();
  const others: SourceDocument[] = [];
  for (const document of documents.flatMap(itemsOf)) {
    if (setAside(document.value)) {
      others.push(document);
      continue;
    }
    const { value: resource, problems: errors } = parseResource(document);
    for (const error of errors) problems.push(error);
    if (!resource) continue;
    for (const warning of warningsOf(resource, document.value)) problems.push(placed(document, 'warning', warning));
    const id = `${resource.kind}/${nameOf(resource)}`;
    const path = ['metadata', 'name'];
    const first = resources.get(id)?.document.locate(path)?.line;
    if (first === undefined) resources.set(id, { resource, document });
    else
      problems.push(
        placed(document, 'error', { path, message: `${id} is also on line ${first}.`, hint: 'Keep one of them.' }),
      );
  }
  return { resources: [...resources.values()], others, problems: problems.sort(byPosition) };
}
