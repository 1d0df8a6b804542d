import { ExpressionError } from '../errors.js';
import { type Token, tokenise } from './lexer.js';

/** Room for a few hundred clauses. */
export const MAX_EXPRESSION_LENGTH = 16 * 1024;
/** People nest three or four levels. Chains of && or || do not count as nesting. */
export const MAX_EXPRESSION_DEPTH = 64;

export type Syntax = { at: number } & (
  | { type: 'string'; value: string }
  /** A dotted name, such as `user.spec.roles`. */
  | { type: 'name'; parts: string[] }
  | { type: 'index'; of: Syntax; key: Syntax }
  | { type: 'call'; name: string; args: Syntax[] }
  | { type: 'not'; of: Syntax }
  | { type: '==' | '!='; left: Syntax; right: Syntax }
  | { type: '&&' | '||'; operands: Syntax[] }
);

const WORD_HINTS: ReadonlyMap<string, string> = new Map([
  ['and', 'Write && for "and".'],
  ['or', 'Write || for "or".'],
  ['in', 'Use contains(list, item).'],
]);

/** Parses `source` from the offset `from`, so that positions within a template are those of the whole string. */
export function parse(source: string, from = 0): Syntax {
  if (source.length > MAX_EXPRESSION_LENGTH) {
    throw new ExpressionError(`An expression may have at most ${MAX_EXPRESSION_LENGTH} characters.`);
  }
  const tokens = tokenise(source, from);
  let next = 0;

  const peek = (): Token => tokens[next] ?? { type: 'end', text: '', at: source.length };

  function accept(symbol: string): boolean {
    const found = peek().type === 'symbol' && peek().text === symbol;
    if (found) next++;
    return found;
  }

  function unexpected(wanted: string): never {
    const { type, text, at } = peek();
    const found = { end: 'the end', string: 'a string', name: text, symbol: text }[type];
    throw new ExpressionError(`Expected ${wanted}, but found ${found}.`, at, WORD_HINTS.get(found.toLowerCase()));
  }

  function expect(symbol: string): void {
    if (!accept(symbol)) unexpected(symbol);
  }

  function deeper(depth: number): number {
    if (depth < MAX_EXPRESSION_DEPTH) return depth + 1;
    throw new ExpressionError(`An expression may be nested at most ${MAX_EXPRESSION_DEPTH} levels deep.`, peek().at);
  }

  function word(): string {
    const { type, text } = peek();
    if (type !== 'name') unexpected('a name');
    next++;
    return text;
  }

  function chain(type: '&&' | '||', operand: () => Syntax): Syntax {
    const first = operand();
    const operands = [first];
    while (accept(type)) operands.push(operand());
    return operands.length === 1 ? first : { type, operands, at: first.at };
  }

  function either(depth: number): Syntax {
    return chain('||', () => chain('&&', () => comparison(depth)));
  }

  function comparison(depth: number): Syntax {
    let left = unary(depth);
    for (let level = depth; ; level = deeper(level)) {
      const { at } = peek();
      const type = (['==', '!='] as const).find(accept);
      if (!type) return left;
      left = { type, left, right: unary(level), at };
    }
  }

  function unary(depth: number): Syntax {
    const { at } = peek();
    if (accept('!')) return { type: 'not', of: unary(deeper(depth)), at };
    let value = primary(depth);
    for (let level = depth; accept('['); level = deeper(level)) {
      value = { type: 'index', of: value, key: either(deeper(level)), at };
      expect(']');
    }
    return value;
  }

  function primary(depth: number): Syntax {
    const { type, text, at } = peek();
    if (type === 'string') {
      next++;
      return { type, value: text, at };
    }
    if (accept('(')) {
      const inner = either(deeper(depth));
      expect(')');
      return inner;
    }
    if (type !== 'name') unexpected('a value');
    const parts = [word()];
    while (accept('.')) parts.push(word());
    if (!accept('(')) return { type: 'name', parts, at };
    return { type: 'call', name: parts.join('.'), args: argumentList(deeper(depth)), at };
  }

  function argumentList(depth: number): Syntax[] {
    const args: Syntax[] = [];
    while (!accept(')')) {
      args.push(either(depth));
      if (accept(')')) break;
      if (!accept(',')) unexpected('a comma or )');
    }
    return args;
  }

  const tree = either(0);
  if (peek().type !== 'end') unexpected('an operator or the end');
  return tree;
}
