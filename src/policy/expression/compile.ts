import { ExpressionError } from '../errors.js';
import { chooseFrom } from '../suggest.js';
import { labelOf, traitOf } from '../values.js';
import { parse, type Syntax } from './parser.js';
import { asBoolean, asString, mismatch, type Operand, type Run, type Scope, type Typed } from './typed.js';

/** A compiled condition. It throws only an EvaluationError, or an ExpressionError for a pattern made at run time. */
export type Predicate<E> = Run<E, boolean>;

/** No resource is nested deeper. */
const MOST_KEYS = 16;

function fieldOf(value: unknown, key: string): unknown {
  const has = typeof value === 'object' && value !== null && !Array.isArray(value) && Object.hasOwn(value, key);
  return has ? (value as Record<string, unknown>)[key] : undefined;
}

function indexed<E>(map: Operand<E>, key: Run<E, string>): Typed<E> {
  switch (map.type) {
    case 'labels':
      return { type: 'string', run: (environment) => labelOf(map.run(environment), key(environment)) ?? '' };
    case 'traits':
      return { type: 'list', run: (environment) => traitOf(map.run(environment), key(environment)) };
    case 'open':
      return { type: 'open', run: (environment) => fieldOf(map.run(environment), key(environment)) };
    default:
      throw mismatch(map, 'a map to pick a key from');
  }
}

/** The longest variable that starts the name; the parts after it are keys, so `labels.env` is `labels["env"]`. */
function variable<E>(parts: readonly string[], at: number, scope: Scope<E>): Typed<E> {
  const name = parts.join('.');
  if (name === 'true' || name === 'false') return { type: 'boolean', run: () => name === 'true' };
  const [longest] = [...scope.variables]
    .filter(([known]) => name === known || name.startsWith(`${known}.`))
    .sort(([a], [b]) => b.length - a.length);
  const keys = longest ? parts.slice(longest[0].split('.').length) : [];
  const isMap = ['labels', 'traits', 'open'].includes(longest?.[1].type ?? '');
  if (!longest || (keys.length > 0 && !isMap) || keys.length > MOST_KEYS) {
    const known = [...scope.variables.keys()];
    const isShort = known.every((candidate) => !candidate.includes('.'));
    throw new ExpressionError(`Unknown variable ${name}.`, at, chooseFrom(isShort ? (parts[0] ?? '') : name, known));
  }
  let [, value] = longest;
  for (const key of keys) value = indexed({ ...value, at }, () => key);
  return value;
}

function call<E>({ name, args, at }: Syntax & { type: 'call' }, scope: Scope<E>): Typed<E> {
  const builtin = scope.functions.get(name);
  if (!builtin)
    throw new ExpressionError(`Unknown function ${name}.`, at, chooseFrom(name, [...scope.functions.keys()]));
  if (builtin.arity !== undefined && builtin.arity !== args.length) {
    throw new ExpressionError(`Wrong number of arguments: ${args.length}.`, at, `It is ${builtin.usage}.`);
  }
  return builtin.compile(...args.map((argument) => compile(argument, scope)));
}

function equality<E>(left: Operand<E>, right: Operand<E>): Predicate<E> {
  const as = left.type === 'boolean' || right.type === 'boolean' ? asBoolean : asString;
  const [first, second] = [as(left), as(right)];
  return (environment) => first(environment) === second(environment);
}

/** Stops at the first operand that gives `decisive`. */
function shortCircuit<E>(operands: readonly Predicate<E>[], decisive: boolean): Predicate<E> {
  return (environment) => {
    for (const operand of operands) if (operand(environment) === decisive) return decisive;
    return !decisive;
  };
}

function typed<E>(syntax: Syntax, scope: Scope<E>): Typed<E> {
  switch (syntax.type) {
    case 'string':
      return { type: 'string', run: () => syntax.value };
    case 'name':
      return variable(syntax.parts, syntax.at, scope);
    case 'index':
      return indexed(compile(syntax.of, scope), asString(compile(syntax.key, scope)));
    case 'call':
      return call(syntax, scope);
    case 'not': {
      const inner = asBoolean(compile(syntax.of, scope));
      return { type: 'boolean', run: (environment) => !inner(environment) };
    }
    case '==':
    case '!=': {
      const equal = equality(compile(syntax.left, scope), compile(syntax.right, scope));
      return { type: 'boolean', run: syntax.type === '==' ? equal : (environment) => !equal(environment) };
    }
    case '&&':
    case '||': {
      const operands = syntax.operands.map((operand) => asBoolean(compile(operand, scope)));
      return { type: 'boolean', run: shortCircuit(operands, syntax.type === '||') };
    }
  }
}

export function compile<E>(syntax: Syntax, scope: Scope<E>): Operand<E> {
  return { ...typed(syntax, scope), at: syntax.at, literal: syntax.type === 'string' ? syntax.value : undefined };
}

/** Parses and type-checks a condition. Throws only an ExpressionError. */
export function compilePredicate<E>(source: string, scope: Scope<E>): Predicate<E> {
  return asBoolean(compile(parse(source), scope));
}

/** A condition that was left out, or left blank, is undefined. */
export function compileOptional<E>(source: string | undefined, scope: Scope<E>): Predicate<E> | undefined {
  return source?.trim() ? compilePredicate(source, scope) : undefined;
}

/** Every node of a tree, parents first. */
export function* nodesOf(syntax: Syntax): Generator<Syntax> {
  yield syntax;
  const children = [
    ...('of' in syntax ? [syntax.of] : []),
    ...('key' in syntax ? [syntax.key] : []),
    ...('left' in syntax ? [syntax.left, syntax.right] : []),
    ...('args' in syntax ? syntax.args : []),
    ...('operands' in syntax ? syntax.operands : []),
  ];
  for (const child of children) yield* nodesOf(child);
}
