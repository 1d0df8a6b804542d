import { EvaluationError, locating } from '../errors.js';
import { compilePattern, compileRegex, replaceAll } from '../pattern.js';
import type { Labels } from '../values.js';
import { asBoolean, asList, asString, type Builtin, type Operand, type Run, type Typed } from './typed.js';

type Table<E> = Record<string, Builtin<E>>;

const ADDRESS = /^([^\s@<>()[\]\\,;:".]+(?:\.[^\s@<>()[\]\\,;:".]+)*)@[^\s@<>()[\]\\,;:"]+$/;

/** Takes `name@host` and `Full Name <name@host>`. */
function emailLocal(value: string): string {
  const trimmed = value.trim();
  const address = trimmed.endsWith('>') ? trimmed.slice(trimmed.indexOf('<') + 1, -1) : trimmed;
  const local = ADDRESS.exec(address)?.[1];
  if (local === undefined || (address !== trimmed && !trimmed.includes('<'))) {
    throw new EvaluationError(`email.local: ${JSON.stringify(value)} is not an e-mail address`);
  }
  return local;
}

/** A pattern that is written out is compiled now, so that a broken one is refused at load. */
function prepared<E, T>(operand: Operand<E>, prepare: (source: string) => T): Run<E, T> {
  const { literal, at } = operand;
  const source = asString(operand);
  if (literal === undefined) return (environment) => prepare(source(environment));
  const ready = locating(at, () => prepare(literal));
  return () => ready;
}

/** A function of each item: a string gives a string, and a list gives a list. */
function eachItem<E>(name: string, change: (value: string) => string): Builtin<E> {
  return {
    usage: `${name}(list)`,
    arity: 1,
    compile(input): Typed<E> {
      if (input.type === 'string') return { type: 'string', run: (environment) => change(input.run(environment)) };
      const items = asList(input);
      return { type: 'list', run: (environment) => items(environment).map(change) };
    },
  };
}

function ofTwoLists<E>(usage: string, test: (a: readonly string[], b: readonly string[]) => boolean): Builtin<E> {
  return {
    usage,
    arity: 2,
    compile(left, right) {
      const [first, second] = [asList(left), asList(right)];
      return { type: 'boolean', run: (environment) => test(first(environment), second(environment)) };
    },
  };
}

function equals<E>(): Builtin<E> {
  const lists = ofTwoLists<E>('equals(a, b)', (a, b) => a.length === b.length && a.every((item, i) => item === b[i]));
  return {
    ...lists,
    compile(left, right) {
      const types = [left.type, right.type];
      if (types.includes('list') || types.every((type) => type === 'open')) return lists.compile(left, right);
      const as = types.includes('boolean') ? asBoolean : asString;
      const [first, second] = [as(left), as(right)];
      return { type: 'boolean', run: (environment) => first(environment) === second(environment) };
    },
  };
}

/** The functions that make values, which templates have too. */
export function transforms<E>(): Table<E> {
  return {
    'email.local': eachItem('email.local', emailLocal),
    'strings.upper': eachItem('strings.upper', (value) => value.toUpperCase()),
    'strings.lower': eachItem('strings.lower', (value) => value.toLowerCase()),
    'regexp.replace': {
      usage: 'regexp.replace(list, expression, replacement)',
      arity: 3,
      compile(input, pattern, replacement) {
        const [items, regex, text] = [asList(input), prepared(pattern, compileRegex), asString(replacement)];
        const run = (environment: E): string[] =>
          items(environment).flatMap((item) => replaceAll(regex(environment), item, text(environment)) ?? []);
        return { type: 'list', run };
      },
    },
  };
}

/** The functions of every kind of condition. */
export function commonFunctions<E>(): Table<E> {
  return {
    ...transforms<E>(),
    equals: equals(),
    contains: {
      usage: 'contains(list, item)',
      arity: 2,
      compile(list, item) {
        const [items, wanted] = [asList(list), asString(item)];
        return { type: 'boolean', run: (environment) => items(environment).includes(wanted(environment)) };
      },
    },
    contains_any: ofTwoLists('contains_any(list, items)', (list, items) => items.some((item) => list.includes(item))),
    contains_all: ofTwoLists(
      'contains_all(list, items)',
      (list, items) => items.length > 0 && items.every((item) => list.includes(item)),
    ),
    set: {
      usage: 'set(item, …)',
      arity: undefined,
      compile(...args) {
        const items = args.map(asString);
        return { type: 'list', run: (environment) => items.map((item) => item(environment)) };
      },
    },
    'regexp.match': {
      usage: 'regexp.match(list, pattern)',
      arity: 2,
      compile(list, pattern) {
        const [items, test] = [asList(list), prepared(pattern, compilePattern)];
        return { type: 'boolean', run: (environment) => items(environment).some(test(environment)) };
      },
    },
  };
}

export function labelsMatching<E extends { labels: Labels }>(): Builtin<E> {
  return {
    usage: 'labels_matching(pattern)',
    arity: 1,
    compile(pattern) {
      const keyTest = prepared(pattern, compilePattern);
      const run = (environment: E): string[] => {
        const matches = keyTest(environment);
        return Object.entries(environment.labels).flatMap(([key, value]) => (matches(key) ? [value] : []));
      };
      return { type: 'list', run };
    },
  };
}
