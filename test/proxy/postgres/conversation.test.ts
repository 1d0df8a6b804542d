import fc from 'fast-check';
import { serialize } from 'pg-protocol';
import { expect, it } from 'vitest';
import { Conversation } from '../../../proxy/postgres/conversation.js';
import { message } from '../../../proxy/postgres/messages.js';
import { Refusal } from '../../../session/refusal.js';
import { fakeClock } from '../../support/fake-clock.js';
import { mutated, property } from '../../support/properties.js';

const { query, parse, bind, execute, sync, describe, copyData, copyDone } = serialize;

function converse(auditKeepsUp = true) {
  const events = [];
  const shown: Buffer[] = [];
  const permit = {
    identity: { user: 'ann' },
    target: 'shop',
    login: 'app',
    databaseName: 'shop',
    moderation: { required: () => false },
  };
  const session = { id: 'sid', output: (data) => shown.push(data) > 0 };
  const audit = { emit: (event) => events.push(event) && auditKeepsUp, drained: async () => {} };
  const conversation = new Conversation(permit, session, { audit, clock: fakeClock() });
  return {
    conversation,
    events,
    send: (...messages: Buffer[]) => conversation.client.push(Buffer.concat(messages)),
    /** Each reply is its type and its text. */
    reply(...replies: string[]) {
      for (const each of replies)
        conversation.server.push(message(each.charCodeAt(0), Buffer.from(`${each.slice(1)}\0`)));
    },
    lines() {
      conversation.show();
      return shown.join('').trimEnd().split('\n');
    },
  };
}

const statement = (text: string) => [parse({ text }), bind(), describe({ type: 'P' }), execute()];

it('gives each statement of a pipeline its outcome, and marks those that an error skips', () => {
  const { send, reply, lines, conversation } = converse();
  send(...['a', 'b', 'c'].flatMap(statement), query('skipped too'), sync(), query('d'));
  reply('1', '2', 'n', 'CUPDATE 3', 'EC42601\0Mno', 'Z', 'CSELECT 1');
  expect(conversation.busy).toBe(true);
  reply('Z');
  expect(conversation.busy).toBe(false);
  expect(
    lines()
      .filter((line) => line.includes('='))
      .sort(),
  ).toEqual([
    '[1] = UPDATE 3',
    '[2] = ERROR 42601: no',
    '[3] = skipped after an error',
    '[4] = skipped after an error',
    '[5] = SELECT 1',
  ]);
});

it('is idle after a COPY in the extended protocol, whose first Sync the server ignores', () => {
  const { send, reply, lines, conversation } = converse();
  send(...statement('COPY t FROM STDIN'), sync());
  reply('1', '2', 'n', 'G');
  send(copyData(Buffer.from('abc')), sync(), copyDone(), sync());
  reply('CCOPY 1', 'Z');
  expect([conversation.busy, lines().at(-1)]).toEqual([false, '[1] = COPY 1 (3 bytes in)']);
});

it('never shows a refused statement as the one that runs under its name', () => {
  const { send, reply, lines } = converse();
  send(parse({ name: 's', text: 'DELETE FROM t' }), sync(), parse({ name: 's', text: 'SELECT 1' }), sync());
  reply('1', 'Z', 'EC42P05\0Mexists', 'Z');
  send(bind({ statement: 's' }), execute(), sync());
  expect(lines().at(-1)).toBe('[3] > (run "s")');
});

it('does not call a statement skipped after a COPY that failed before the server read its Sync', () => {
  const { send, reply, lines, conversation } = converse();
  send(...statement('COPY a_view FROM STDIN'), sync());
  reply('1', '2', 'n', 'G', 'EC42809\0Mno', 'Z');
  send(query('DELETE FROM t'));
  expect([conversation.busy, lines().at(-1)]).toEqual([true, '[2] > DELETE FROM t']);
});

it('never shows one statement for another whose name only looks the same', () => {
  const { send, reply, lines } = converse();
  const latin1 = (type: string, body: string) => message(type.charCodeAt(0), Buffer.from(body, 'latin1'));
  send(latin1('P', '\xe9\0DELETE FROM t\0\0\0'), parse({ name: '\\xe9', text: 'SELECT 1' }), sync());
  reply('1', '1', 'Z');
  send(latin1('B', '\0\xe9\0\0\0\0\0\0\0'));
  expect(lines().at(-1)).toBe('[3] > (run "\\xe9")');
});

it('keeps no endless list of messages that the server never answers', () => {
  const { send, reply } = converse();
  const many = Buffer.alloc(5 * 600_000, copyDone());
  send(query('a'), many);
  reply('Z');
  send(parse({ text: 'never flushed' }), many);
  expect(() => send(many)).toThrow('unanswered');
});

it('reads binary integers for watchers, and shows bytes that are not UTF-8', () => {
  const { send, lines, events } = converse();
  send(
    parse({ text: 'q', types: [23, 17] }),
    bind({ values: [Buffer.of(0, 0, 1, 0), Buffer.of(9)], valueMapper: (value) => value }),
  );
  send(message(0x51, Buffer.from('caf\xe9\0', 'latin1')));
  expect(lines().slice(-2)).toEqual(['    | with $1 = 256, $2 = \\x09', '[2] > caf\\xe9']);
  expect(events.at(-1).db_query).toBe('caf\\xe9');
});

it('audits the parameters after a long one, and what it has of a huge set', () => {
  const { send, events } = converse();
  send(bind({ values: ['x'.repeat(9000), 'after'] }), bind({ values: ['first', 'x'.repeat(2 ** 21), 'unseen'] }));
  expect(events).toMatchObject([
    { parameters: [expect.stringMatching(/^x{8192}…\[truncated: 9000 bytes, sha256 \w{64}\]$/), 'after'] },
    { parameters: ['first', expect.stringContaining('[truncated: 2097152 bytes]')], truncated: true },
  ]);
});

it('asks to wait when the audit log is behind', () => {
  const { send, conversation } = converse(false);
  send(query('a'));
  expect(conversation.flush()).toBeInstanceOf(Promise);
  expect(conversation.flush()).toBeUndefined();
});

it('meets damaged requests and replies in any order with a refusal at worst, and shows no control character', () => {
  const requests = [
    query('SELECT 1'),
    parse({ name: 'n', text: 'q', types: [23] }),
    bind({ values: ['a', null] }),
    execute(),
    sync(),
    copyDone(),
  ];
  const steps = fc.array(
    fc.oneof(fc.constantFrom(...requests), mutated(requests), fc.constantFrom(...'123CEGHIZsnT')),
    { maxLength: 30 },
  );
  property(
    fc.property(steps, (all) => {
      const { send, reply, lines } = converse();
      try {
        for (const step of all) typeof step === 'string' ? reply(step) : send(step);
      } catch (error) {
        expect(error).toBeInstanceOf(Refusal);
      }
      expect(lines().join('')).not.toMatch(/[\0-\x08\x0a-\x1f\x7f-\x9f]/);
    }),
    1000,
  );
});

it('does not show the old text of a statement that SQL may have prepared anew', () => {
  const { send, reply, lines } = converse();
  send(parse({ name: 's', text: 'SELECT 1' }), sync());
  reply('1', 'Z');
  send(query('DEALLOCATE s; PREPARE s AS DELETE FROM t'), bind({ statement: 's' }), execute(), sync());
  expect(lines().at(-1)).toBe('[3] > (run "s")');
});
