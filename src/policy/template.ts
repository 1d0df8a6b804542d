import { ExpressionError } from './errors.js';
import { compile, nodesOf } from './expression/compile.js';
import { transforms } from './expression/functions.js';
import { parse, type Syntax } from './expression/parser.js';
import { asList, type Scope } from './expression/typed.js';
import { type Traits, traitOf } from './values.js';

/** The traits that `internal.…` can read: Teleport's fixed names. */
export const INTERNAL_TRAITS: readonly string[] = [
  'logins',
  'db_users',
  'db_names',
  'db_roles',
  'windows_logins',
  'kubernetes_groups',
  'kubernetes_users',
  'aws_role_arns',
  'azure_identities',
  'gcp_service_accounts',
  'github_orgs',
  'mcp_tools',
  'jwt',
  'id_token',
];

export interface Interpolation {
  prefix: string;
  syntax: Syntax;
  suffix: string;
}

/** The values that a string stands for. Throws an EvaluationError. */
export type Template = (traits: Traits) => readonly string[];

export const isTemplate = (source: string): boolean => source.includes('{{') || source.includes('}}');

const traitScope: Scope<Traits> = {
  variables: new Map([
    ['external', { type: 'traits', run: (traits) => traits }],
    [
      'internal',
      {
        type: 'traits',
        run: (traits) => Object.fromEntries(INTERNAL_TRAITS.map((name) => [name, traitOf(traits, name)])),
      },
    ],
  ]),
  functions: new Map(Object.entries(transforms<Traits>())),
};

/** The one `{{…}}` of a string and the text around it. Undefined for plain text. */
export function interpolationOf(source: string): Interpolation | undefined {
  if (!isTemplate(source)) return undefined;
  const open = source.indexOf('{{');
  const close = source.lastIndexOf('}}');
  if (open < 0 || close < open + 2) {
    throw new ExpressionError('The braces of this template do not pair up.', open < 0 ? close : open, 'Write {{…}}.');
  }
  try {
    const syntax = parse(source.slice(0, close), open + 2);
    return { prefix: source.slice(0, open).trimStart(), syntax, suffix: source.slice(close + 2).trimEnd() };
  } catch (error) {
    if (!(error instanceof ExpressionError) || error.offset === close || !source.startsWith('}}', error.offset))
      throw error;
    throw new ExpressionError('A string may hold only one {{…}}.', error.offset, 'Use one entry for each.');
  }
}

export function compileTemplate(source: string): Template {
  const found = interpolationOf(source);
  if (!found) return () => [source];
  const values = asList(compile(found.syntax, traitScope));
  return (traits) => values(traits).flatMap((value) => (value === '' ? [] : [found.prefix + value + found.suffix]));
}

/** The names after `internal` that are not among the fixed ones, and so yield nothing. */
export function unknownInternals(source: string): string[] {
  const found = interpolationOf(source);
  const names = [...(found ? nodesOf(found.syntax) : [])].flatMap((node) => {
    if (node.type === 'name') return node.parts[0] === 'internal' ? node.parts.slice(1) : [];
    if (node.type !== 'index' || node.of.type !== 'name' || node.key.type !== 'string') return [];
    return node.of.parts.join('.') === 'internal' ? [node.key.value] : [];
  });
  return names.filter((name) => !INTERNAL_TRAITS.includes(name));
}
