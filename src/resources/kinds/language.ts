import type { z } from 'zod';
import { ExpressionError, pointAt } from '../../policy/errors.js';
import { compileOptional } from '../../policy/expression/compile.js';
import type { Scope } from '../../policy/expression/typed.js';
import { capturingRegex, compilePattern } from '../../policy/pattern.js';
import { compileRoleMatcher, hasSubstitution } from '../../policy/role-matcher.js';
import { compileTemplate, isTemplate } from '../../policy/template.js';
import { complain, list, section, text } from '../fields.js';

/** Text that `compile` must accept. */
export function compilable(compile: (source: string) => unknown): z.ZodType<string> {
  return text.superRefine((source, context) => {
    try {
      compile(source);
    } catch (error) {
      if (!(error instanceof ExpressionError)) throw error;
      const isWhole = error.offset === 0 && source.startsWith('^');
      complain(context, isWhole ? { message: error.message, hint: error.hint } : pointAt(source, error));
    }
  });
}

export function predicate<E>(scope: Scope<E>): z.ZodType<string> {
  return compilable((source) => compileOptional(source, scope));
}

export const pattern = compilable(compilePattern);
export const template = compilable(compileTemplate);
export const patternOrTemplate = compilable((source) =>
  (isTemplate(source) ? compileTemplate : compilePattern)(source),
);
export const roleMatcher = compilable(compileRoleMatcher);

export const claimMapping = section({
  claim: text,
  value: compilable(capturingRegex),
  roles: list(compilable((source) => hasSubstitution(source) || compileRoleMatcher(source))),
});
