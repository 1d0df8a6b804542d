import { EvaluationError, ExpressionError } from '../errors.js';
import type { Labels, Traits } from '../values.js';

interface Values {
  boolean: boolean;
  string: string;
  list: readonly string[];
  labels: Labels;
  traits: Traits;
  /** A field of a resource or a session, whose type is known only when there is one to look at. */
  open: unknown;
}

export type Run<E, T> = (environment: E) => T;

/** A compiled piece of an expression, which reads an environment of type `E`. */
export type Typed<E> = { [T in keyof Values]: { type: T; run: Run<E, Values[T]> } }[keyof Values];

/** A compiled piece with its place in the source. `literal` is there when it was written as a string. */
export type Operand<E> = Typed<E> & { at: number; literal?: string };

export interface Builtin<E> {
  /** Shown when the arguments are wrong: `contains(list, item)`. */
  usage: string;
  /** The number of arguments; undefined for any number. */
  arity: number | undefined;
  compile(...args: Operand<E>[]): Typed<E>;
}

/** What one place in a resource lets its expressions see. */
export interface Scope<E> {
  variables: ReadonlyMap<string, Typed<E>>;
  functions: ReadonlyMap<string, Builtin<E>>;
}

const TYPE_NAMES: Readonly<Record<keyof Values, string>> = {
  boolean: 'a condition',
  string: 'a string',
  list: 'a list',
  labels: 'a map',
  traits: 'a map',
  open: 'a field',
};

export function mismatch<E>(operand: Operand<E>, wanted: string, hint?: string): ExpressionError {
  const isMap = operand.type === 'labels' || operand.type === 'traits';
  const fix = isMap ? 'Pick a key with ["name"].' : hint;
  return new ExpressionError(`Expected ${wanted}, but this is ${TYPE_NAMES[operand.type]}.`, operand.at, fix);
}

function openString(value: unknown): string {
  if (typeof value === 'object' && value !== null) throw new EvaluationError('a field is not a string');
  return String(value ?? '');
}

export function openList(value: unknown): readonly string[] {
  if (value === undefined || value === null) return [];
  return Array.isArray(value) ? value.map(openString) : [openString(value)];
}

function openBoolean(value: unknown): boolean {
  if (value === undefined || typeof value === 'boolean') return value === true;
  throw new EvaluationError('a field is not true or false');
}

export function asBoolean<E>(operand: Operand<E>): Run<E, boolean> {
  if (operand.type === 'boolean') return operand.run;
  if (operand.type === 'open') return (environment) => openBoolean(operand.run(environment));
  throw mismatch(operand, 'a condition', 'Compare it with ==, or use contains(…).');
}

export function asString<E>(operand: Operand<E>): Run<E, string> {
  if (operand.type === 'string') return operand.run;
  if (operand.type === 'open') return (environment) => openString(operand.run(environment));
  const hint = 'To look into a list, use contains(list, item) or contains_any(list, items).';
  throw mismatch(operand, 'a string', operand.type === 'list' ? hint : undefined);
}

/** A single string is a list of one. */
export function asList<E>(operand: Operand<E>): Run<E, readonly string[]> {
  if (operand.type === 'list') return operand.run;
  if (operand.type === 'string') return (environment) => [operand.run(environment)];
  if (operand.type === 'open') return (environment) => openList(operand.run(environment));
  throw mismatch(operand, 'a list or a string');
}
