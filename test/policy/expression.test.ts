import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { attempt, EvaluationError, ExpressionError } from '../../src/policy/errors.js';
import { compilePredicate } from '../../src/policy/expression/compile.js';
import { MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_LENGTH } from '../../src/policy/expression/parser.js';
import * as scopes from '../../src/policy/expression/scopes.js';
import { targetFilter } from '../../src/policy/listing.js';
import { compileGlob, compilePattern, compileRegex, isHalfAnchored, replaceAll } from '../../src/policy/pattern.js';
import { compileRoleMatcher } from '../../src/policy/role-matcher.js';
import { compileTemplate } from '../../src/policy/template.js';
import { mutated, property } from '../support/properties.js';

const traits = { teams: ['red', 'blue'], mail: ['Ada L <ada@example.com>'], envs: ['env-dev', 'other'], junk: ['x'] };
const facts = {
  labels: { env: 'dev', team: 'red', 'project-a': 'red', 'project-b': 'blue', odd: 'a\\d"é\n' },
  user: { name: 'ada', roleNames: [], traits },
};
const holds = (source) => compilePredicate(source, scopes.labelScope)(facts);

function errorOf(work) {
  try {
    work();
  } catch (error) {
    expect(error).toBeInstanceOf(ExpressionError);
    return error;
  }
  throw new Error('it was accepted');
}

describe('a label expression', () => {
  test.each([
    ['labels["env"] == "dev"', true],
    ['labels.env != "dev"', false],
    ['labels["absent"] == ""', true],
    ['labels["constructor"] == "" && labels["__proto__"] == ""', true],
    ['contains(user.spec.traits["constructor"], "x")', false],
    ['user.metadata.name == "ada"', true],
    ['true || false && false', true],
    ['!(true || false) || !true', false],
    ['(labels.env == "dev") == true', true],
    ['contains(user.spec.traits["teams"], labels["team"])', true],
    ['contains(labels["team"], "re")', false],
    ['contains(labels["team"], "red")', true],
    ['contains_any(user.spec.traits["teams"], set("green", "blue"))', true],
    ['contains_any(user.spec.traits["teams"], set())', false],
    ['contains_all(user.spec.traits["teams"], labels_matching("project-*"))', true],
    ['contains_all(user.spec.traits["teams"], set("red", "green"))', false],
    ['contains_all(user.spec.traits["teams"], labels_matching("nothing-*"))', false],
    ['contains(labels_matching("^project-(a|z)$"), "blue")', false],
    ['equals(labels["env"], "dev")', true],
    ['equals(user.spec.traits["teams"], set("red", "blue"))', true],
    ['equals(user.spec.traits["teams"], "red")', false],
    ['regexp.match(user.spec.traits["teams"], "bl*")', true],
    ['regexp.match(labels["team"], "e")', false],
    ['regexp.match(labels["team"], `^r\\w+$`)', true],
    ['regexp.match("red", labels["team"])', true],
    ['contains(regexp.replace(user.spec.traits["envs"], "^env-(.*)$", "$1"), labels["env"])', true],
    ['contains(regexp.replace(user.spec.traits["envs"], "^env-(.*)$", "$1"), "other")', false],
    ['contains(email.local(user.spec.traits["mail"]), "ada")', true],
    ['contains(strings.upper(user.spec.traits["teams"]), "RED") && strings.lower("A") == "a"', true],
    ['labels["odd"] == "a\\d\\"\\u00e9\\n"', true],
    ['"\\xc3\\xa9\\101\\U0001F600" == "éA😀"', true],
    ['`a\\n` == "a\\\\n"', true],
    ['labels.env == "dev" &&\n  contains(\n set("a",\n),\n "a",\n)', true],
  ])('%s is %s', (source, expected) => expect(holds(source)).toBe(expected));

  test.each([
    ['labels["env"] = "dev"', 15, 'Compare with =='],
    ["labels['env']", 8, 'double quotes'],
    ['labels["env"] == "dev" and true', 24, 'Write &&'],
    ['lables["env"] == "dev"', 1, 'Did you mean `labels`'],
    ['contians(set(), "a")', 1, 'Did you mean `contains`'],
    ['contains(set())', 1, 'contains(list, item)'],
    ['labels["env"]', 1, 'Expected a condition'],
    ['user.spec.traits["a"] == "b"', 1, 'use contains'],
    ['contains(labels, "a")', 10, 'Pick a key'],
    ['contains(set(), set())', 17, 'Expected a string'],
    ['!labels["a"] == "b"', 2, 'Expected a condition'],
    ['regexp.match("a", "^($")', 19, 'Not a regular expression'],
    ['labels["env', 8, 'no closing quote'],
    ['(true', 6, 'Expected )'],
    ['labels.my-key == ""', 10, 'in brackets'],
    ['contains(user.spec.roles, "a")', 10, 'Unknown variable'],
    ['exists(labels["a"])', 1, 'Unknown function'],
  ])('%s is refused at column %i', (source, column, advice) => {
    const error = errorOf(() => holds(source));
    expect(error.offset + 1).toBe(column);
    expect(`${error.message} ${error.hint}`).toContain(advice);
  });

  test('fails when one value of email.local is no address', () => {
    expect(() => holds('contains(email.local(set("a@b.c", "nobody")), "a")')).toThrow(EvaluationError);
  });

  test('is limited in length and depth, but a long chain is not deep', () => {
    expect(errorOf(() => holds(' '.repeat(MAX_EXPRESSION_LENGTH + 1))).message).toMatch(/at most \d+ characters/);
    for (const piece of ['(', '!', 'set(', 'labels[', 'true == ']) {
      expect(errorOf(() => holds(piece.repeat(MAX_EXPRESSION_DEPTH + 2))).message).toMatch(/nested at most/);
    }
    expect(holds(`${'false || '.repeat(1500)}true`)).toBe(true);
  });

  test('cannot grow a value without bound by nesting replacements', () => {
    const nested = Array.from({ length: 30 }).reduce((inner) => `regexp.replace(${inner}, ".+", "$0$0$0$0")`, '"a"');
    expect(() => holds(`contains(${nested}, "a")`)).toThrow(/longer than/);
  });
});

test.each([
  [
    'joinFilterScope',
    ['user.name', 'user.roles', 'user.spec.name', 'user.spec.roles'],
    ['user.metadata.name', 'labels.a'],
  ],
  [
    'reviewerScope',
    ['reviewer.roles', 'reviewer.traits.a', 'request.roles', 'request.reason', 'request.system_annotations.a'],
    ['review.reason'],
  ],
  [
    'thresholdScope',
    ['reviewer.roles', 'review.reason', 'review.annotations["a"]', 'request.reason'],
    ['reviewer.name'],
  ],
  [
    'ruleScope',
    ['user.spec.roles', 'resource.metadata.labels.a', 'resource.spec.roles', 'session.participants'],
    ['resource.metdata.name'],
  ],
  ['queryScope', ['name', 'labels.a', 'resource.metadata.name'], ['user.metadata.name']],
])('%s has its own variables', (scope, known, unknown) => {
  const compile = (name) => compilePredicate(`contains(${name}, "x")`, { ...scopes }[scope]);
  for (const name of known) expect(compile(name)).toBeTypeOf('function');
  for (const name of unknown) expect(errorOf(() => compile(name)).message).toMatch(/Unknown variable/);
});

test('a query may use patterns on a row, but not in ways that cost without bound', () => {
  const finds = (query) => targetFilter({ query })({ metadata: { name: 'web-1', labels: { env: 'Prod-eu' } } });
  expect(
    finds(
      'regexp.match(regexp.replace(strings.lower(labels.env), "-.*", ""), "^(prod|dev)$") && regexp.match(name, "web-*")',
    ),
  ).toBe(true);
  expect(() => finds('regexp.match(name, labels.env)')).toThrow('a pattern is a string');
  expect(() => finds('regexp.match("aaaa", "^a$")')).toThrow('applies to the name or a label');
  expect(() => finds('contains(regexp.replace(regexp.replace(name, "", "aa"), "", "aa"), "")')).toThrow('at most once');
  expect(() => finds('regexp.match(name, "^.{600}$") || regexp.match(name, "^.{601}$")')).toThrow('too large');
  expect(() => finds('regexp.match(name, "^($")')).toThrow('At column 20');
});

describe('a pattern', () => {
  test.each([
    ['web-*', 'web-', true],
    ['web-*', 'Web-1', false],
    ['a.b?', 'aXbc', false],
    ['a.b?', 'a.b?', true],
    ['ab*ba', 'aba', false],
    ['*', 'two\nlines', true],
    ['^a|b$', 'a-then-more', true],
    ['^a|b$', 'more-then-b', true],
    ['^a$', 'a\n', false],
    ['^(?i)prod$', 'PROD', true],
  ])('%s against %j is %s', (pattern, value, expected) => expect(compilePattern(pattern)(value)).toBe(expected));

  test('as a glob agrees with the regular expression that it stands for', () => {
    const text = (letters) => fc.string({ unit: fc.constantFrom(...letters), maxLength: 8 });
    property(
      fc.property(text('ab*'), text('ab'), (glob, value) => {
        expect(compileGlob(glob)(value)).toBe(new RegExp(`^${glob.replaceAll('*', '.*')}$`).test(value));
      }),
      1500,
    );
  });

  test('that would make a backtracking engine hang gives an answer', () => {
    expect(compilePattern('^(a+)+$')(`${'a'.repeat(50_000)}!`)).toBe(false);
    expect(compilePattern(`${'*a'.repeat(200)}*b`)('a'.repeat(50_000))).toBe(false);
  });

  test('is refused when it is too long or too large', () => {
    expect(errorOf(() => compilePattern(`^${'a'.repeat(5000)}$`)).message).toMatch(/at most/);
    expect(errorOf(() => compilePattern(`^${'[a-z]{1000}'.repeat(20)}$`)).message).toMatch(/too large/);
  });

  test.each([
    ['-', 'a-b-c', '_', 'a_b_c'],
    ['x', 'abc', '_', undefined],
    ['a*', 'baaac', 'X', 'XbXcX'],
    ['(?P<n>b)', 'abc', '[${n}$1$$$9$1x$]', 'a[bb$$]c'],
  ])('%s replaces in %s with %s as Go does', (regex, value, replacement, expected) => {
    expect(replaceAll(compileRegex(regex), value, replacement)).toBe(expected);
  });

  test('is half-anchored only when an alternative lacks an anchor', () => {
    expect(['^a|b$', '^(a|b)$', '^a$|^b$', '^[|]$', '^a\\|b$', 'a|b'].filter(isHalfAnchored)).toEqual(['^a|b$']);
  });
});

describe('a template', () => {
  const own = { ...traits, logins: ['ada', ''], 'http://x/y': ['z'] };
  test.each([
    ['plain', ['plain']],
    [' a-{{ external.teams }}-b ', ['a-red-b', 'a-blue-b']],
    ['{{external["http://x/y"]}}', ['z']],
    ['svc-{{internal.logins}}', ['svc-ada']],
    ['{{internal.teams}}', []],
    ['{{external.absent}}', []],
    ['{{email.local(external.mail)}}', ['ada']],
    ['{{regexp.replace(external.teams, "e{1}", "3")}}', ['r3d', 'blu3']],
  ])('%s gives %j', (source, expected) => expect(compileTemplate(source)(own)).toEqual(expected));

  test.each([
    ['{{external.a}}-{{external.b}}', /only one/],
    ['{{external.a', /do not pair/],
    ['external.a}}', /do not pair/],
    ['{{}}', /Expected a value/],
    ['{{external}}', /this is a map/],
    ['{{external.a.b}}', /a map to pick/],
    ['{{user.name}}', /Unknown variable/],
    ['{{regexp.match(external.a, "b")}}', /Unknown function/],
  ])('%s is refused', (source, message) => expect(errorOf(() => compileTemplate(source)).message).toMatch(message));
});

test('no input makes a parser throw anything but its own error, nor its result when run', () => {
  const samples = [
    'contains_all(regexp.replace(user.spec.traits["a"], "^(.*)$", "${1}"), labels_matching(`x*`)) || !(labels.a != "\\x41")',
    'pre-{{regexp.replace(email.local(external["mail"]), "(?P<n>[a-z]{2})", "$n")}}-post',
    'a-{{regexp.not_match("^b+$")}}',
    '^(?i)[[:alpha:]\\pL]{2,3}(?P<x>a|b)*?\\b$',
  ].map((sample) => Buffer.from(sample));
  const pieces = [
    '(',
    ')',
    '[',
    ']',
    '"',
    '`',
    '\\',
    ',',
    '.',
    '!',
    '==',
    '&&',
    '{{',
    '}}',
    'labels',
    'set',
    'external',
    '"a"',
    '^',
    '$',
  ];
  const sources = fc.oneof(
    mutated(samples).map(String),
    fc.string({ unit: fc.constantFrom(...pieces) }),
    fc.string({ unit: 'binary' }),
  );
  const uses = [holds, (source) => compileTemplate(source)(traits), (source) => compileRoleMatcher(source)('a-b')];
  property(
    fc.property(sources, (source) => {
      // `attempt` lets every other error through, which fails the property.
      for (const use of uses) expect(attempt(() => use(source))).toBeDefined();
    }),
    1500,
  );
});

test('a query is refused when its patterns would be slow to compile, though their programs are small', () => {
  const matching = (pattern) => `regexp.match(name, \`${pattern}\`)`;
  const classes = Array(6).fill(matching(`^[${'\\d'.repeat(100)}]$`));
  expect(() => targetFilter({ query: matching('^(?i)[B-\\x{1e942}]$') })).toThrow(/wide range/);
  expect(() => targetFilter({ query: classes.join(' || ') })).toThrow(/too large/);
  expect(targetFilter({ query: matching('^(?i)[a-z]+-1$') })({ metadata: { name: 'WEB-1' } })).toBe(true);
});
