import type { z } from 'zod';
import { compileObjectLabel } from '../../policy/import-rule.js';
import { dictionary, integer, list, optionals, section, text } from '../fields.js';
import { header, metadata } from './envelope.js';
import { compilable, pattern } from './language.js';

const patterns = list(pattern);

const mapping = section({
  scope: optionals({ database_names: patterns, schema_names: patterns }).optional(),
  match: optionals({ table_names: patterns, view_names: patterns, procedure_names: patterns }).refine(
    (match) => Object.values(match).some((names) => names?.length),
    "This matches nothing. Give table_names, view_names or procedure_names; '*' is every name.",
  ),
  add_labels: dictionary(compilable(compileObjectLabel)).optional(),
});

export const importRuleSchema = section({
  ...header('db_object_import_rule', ['v1']),
  metadata: metadata(),
  spec: optionals({
    priority: integer,
    database_labels: list(section({ name: text, values: patterns.optional() })),
    mappings: list(mapping),
  }),
});

export type ImportRuleResource = z.output<typeof importRuleSchema>;
