import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { formatDuration, HOUR, parseDuration } from '../../src/resources/duration.js';
import { duration, flag, list, section, text } from '../../src/resources/fields.js';
import { loadResources } from '../../src/resources/load.js';
import { formatProblem } from '../../src/resources/problem.js';
import { MAX_FILE_BYTES, readDocuments, readOne } from '../../src/resources/reader.js';
import { renderYaml } from '../../src/resources/render.js';
import { mutated, property } from '../support/properties.js';

const CLEAN = `kind: role
version: v7
metadata:
  name: dév
spec:
  options:
    forward_agent: true
  allow:
    logins: [deploy]
    node_labels:
      env: [dev]
    db_labels:
      env: [dev]
`;

const load = (content) => loadResources(Buffer.from(content), 'f.yaml');
const resourcesOf = (content) => load(content).resources.map(({ resource }) => resource);
const messages = (content) => load(content).problems.map(formatProblem).join('\n');
const [role] = resourcesOf(CLEAN);
const utf16 = (content) => Buffer.from(content, 'utf16le');

describe('a file as people save it', () => {
  test.each([
    ['with a byte-order mark', `\ufeff${CLEAN}`],
    ['in UTF-16', utf16(`\ufeff${CLEAN}`)],
    ['in big-endian UTF-16', utf16(`\ufeff${CLEAN}`).swap16()],
    ['in UTF-16 without a mark', utf16(CLEAN)],
    ['with CRLF', CLEAN.replaceAll('\n', '\r\n')],
    ['with CR alone', CLEAN.replaceAll('\n', '\r')],
    ['with comments and empty documents', `# roles\n---\n---\n${CLEAN.replace('v7', 'v7 # newest')}---\n# end\n...\n`],
    ['joined to another with a mark', `\ufeff# one\n---\n\ufeff${CLEAN}`],
    ['with anchors', CLEAN.replace('node_labels:', 'node_labels: &dev').replace(/db_labels:.*/s, 'db_labels: *dev')],
    [
      'with a merge key',
      CLEAN.replace('node_labels:', 'node_labels: &dev').replace(/db_labels:.*/s, 'db_labels: {<<: *dev}'),
    ],
    ['with single strings for lists', CLEAN.replace(/\[(\w+)\]/g, '$1')],
    ['with yes for true', CLEAN.replace('true', 'Yes')],
    ['with fields left blank', `${CLEAN}    db_users:\n  deny:\n`],
    ['as JSON with tabs', JSON.stringify(role, null, '\t')],
    ['as a JSON list', JSON.stringify([role])],
  ])('%s gives the same resource', (_title, content) => {
    expect(load(content).problems).toEqual([]);
    expect(resourcesOf(content)).toEqual([role]);
  });

  test('may hold one JSON object after another', () => {
    const other = { ...role, metadata: { name: 'other' } };
    for (const indent of [0, 2]) {
      expect(resourcesOf([role, other].map((each) => JSON.stringify(each, null, indent)).join('\n'))).toEqual([
        role,
        other,
      ]);
    }
  });

  test('keeps label values as they were typed, and any key as an ordinary one', () => {
    const [node] = resourcesOf(
      'kind: node\nversion: v2\nspec: {addr: h}\nmetadata: {name: 007, labels: {a: true, b: 1.10, c: 0x1F, d: 1e3, e: NO, f: 2030-01-01, g: , 1.0: x, __proto__: p}}',
    );
    expect(node.metadata.name).toBe('007');
    expect(JSON.stringify(node.metadata.labels)).toBe(
      '{"a":"true","b":"1.10","c":"0x1F","d":"1e3","e":"NO","f":"2030-01-01","g":"","1.0":"x","__proto__":"p"}',
    );
  });

  test.each([
    [
      'a duplicate key',
      CLEAN.replace('db_labels', 'node_labels'),
      /f.yaml:12:5: .*node_labels: Duplicate key: it is also on line 10/,
    ],
    ['a duplicate JSON key', '{"kind": "role",\n"version": "v7", "version": "v3"}', /:2:18: .*Duplicate key/],
    ['two documents without a separator', CLEAN + CLEAN, /:14:1: .*Put a line with ---/],
    ['the same resource twice', `${CLEAN}---\n${CLEAN}`, /:18:3: .*role\/dév is also on line 4/],
    ['a legacy code page', Buffer.from(CLEAN, 'latin1'), /:4:1: .*not valid UTF-8.*Save the file as UTF-8/],
    ['tabs for indentation', CLEAN.replace('  name', '\tname'), /:4:1: .*Indent with spaces/],
    ['no-break spaces for indentation', CLEAN.replace('  name', '\u00a0\u00a0name'), /:4:1: .*no-break/],
    ['a no-break space after a key', CLEAN.replace(': v7', ':\u00a0v7'), /:2:\d+: .*no-break/],
    ['tabs on every line', CLEAN.replaceAll('  ', '\t'), /:4:1: .*Indent with spaces/],
    ['a Markdown fence', `\`\`\`yaml\n${CLEAN}\`\`\`\n`, /:1:1: .*Markdown code fence/],
    ['a // comment in JSON', JSON.stringify(role, null, 1).replace('\n', '\n// note\n'), /Start a comment with #/],
    ['an unquoted star', CLEAN.replace('[deploy]', '[*]'), /:9:\d+: .*single quotes/],
    ['an unquoted template', CLEAN.replace('[deploy]', '[{{internal.logins}}]'), /:9:\d+: .*Put a template in quotes/],
    ['an unquoted !', `${CLEAN}    node_labels_expression: ! contains(set(), "a")`, /:14:\d+: .*single quotes/],
    [
      'an unquoted ! before a call',
      `${CLEAN}    node_labels_expression: !contains(set(), "a")`,
      /:14:\d+: .*single quotes/,
    ],
    [
      'an unquoted ! before a bracket',
      `${CLEAN}    node_labels_expression: !(false) && true`,
      /:14:\d+: .*single quotes/,
    ],
    ['an alias from another document', `a: &x 1\n---\nb: *x`, /:3:4: .*no anchor/],
    ['an alias of itself', 'a: &x [*x]', /refer to itself/],
    ['something that is not a resource', 'just words', /Expected a resource/],
  ])('with %s is refused, with the cause', (_title, content, message) => expect(messages(content)).toMatch(message));

  test('is refused when it is too large, too deep, or expands too far', () => {
    const laughs = Array.from(
      { length: 12 },
      (_, level) => `l${level + 1}: &l${level + 1} [${`*l${level},`.repeat(9)}]`,
    );
    expect(messages(`l0: &l0 ha\n${laughs.join('\n')}`)).toMatch(/^[^\n]*Aliases expand to more than[^\n]*$/);
    expect(messages(`a: &a ${'x'.repeat(100_000)}\nb: [${'*a,'.repeat(100)}]`)).toMatch(/Aliases expand/);
    expect(messages('['.repeat(1_000_000))).toMatch(/nested more than/);
    expect(messages('- '.repeat(100_000))).toMatch(/nested more than/);
    expect(messages(Buffer.alloc(MAX_FILE_BYTES + 1, ' '))).toMatch(/larger than 16 MiB/);
  });
});

test('no bytes make loading throw', () => {
  const samples = [
    CLEAN,
    JSON.stringify(role),
    CLEAN.replace('[deploy]', '&a ["{{external.x}}", *a, !!str 1, ? b : c]'),
  ];
  property(
    fc.property(mutated(samples.map((sample) => Buffer.from(sample))), (bytes) => {
      for (const problem of load(bytes).problems) expect(formatProblem(problem)).toMatch(/^f\.yaml/);
    }),
    400,
  );
});

test('what is rendered is read back as the same text', () => {
  const tricky = fc.constantFrom(
    '<<',
    'null',
    '~',
    'yes',
    '1.10',
    '*',
    '',
    ' a',
    '---',
    'a\n',
    '\u0085',
    '\u009b',
    'a\n\ufeffb',
    '\r',
    '__proto__',
    '#',
  );
  const words = fc.oneof(
    tricky,
    fc.string({ unit: 'binary' }),
    fc.string({ unit: fc.constantFrom(' ', '\n', 'a', '\t', ':', '\u2028') }),
  );
  property(
    fc.property(words, words, (key, value) => {
      const written = { labels: Object.fromEntries([[key, value]]) };
      const { documents, problems } = readDocuments(Buffer.from(renderYaml(written)), 'f');
      expect(problems).toEqual([]);
      expect(JSON.stringify(documents[0].value)).toBe(JSON.stringify(written));
    }),
    400,
  );
});

test('a file of one document is checked against its schema, with every error at its line', () => {
  const schema = section({
    listen: text.default(':443'),
    wait: duration.optional(),
    on: flag.optional(),
    nets: list(text).optional(),
  });
  const read = (content) => readOne(Buffer.from(content), 'c.yaml', schema);
  expect(read('# nothing\n')).toEqual({ listen: ':443' });
  expect(read('wait: 1h\non: off\nnets: a')).toEqual({ listen: ':443', wait: HOUR, on: false, nets: ['a'] });
  expect(() => read('lisen: x\nwait: 30')).toThrow(
    /c.yaml:1:1: .*Did you mean `listen`\?\nc.yaml:2:1: .*not a duration/,
  );
  expect(() => read('on: yes\n---\non: no')).toThrow(/Only one document/);
});

test("a duration is Go's, with days and never", () => {
  const good = {
    '1h30m': 5_400_000,
    '30h0m0s': 30 * HOUR,
    '1.5h': 5_400_000,
    '2d': 48 * HOUR,
    '250ms': 250,
    '1ns': 1,
    never: 0,
    0: 0,
  };
  for (const [written, ms] of Object.entries(good)) expect(parseDuration(written)).toBe(ms);
  for (const written of ['', '30', 'h', '-1h', '1h 30m', '1w', '1H', '9999999d'])
    expect(parseDuration(written)).toBeUndefined();
  property(fc.property(fc.nat(2 ** 31 - 1), (ms) => parseDuration(formatDuration(ms)) === ms));
});
