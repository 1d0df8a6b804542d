import { PassThrough } from 'node:stream';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { type Message, streamChannel } from '../../src/sessions/channel.js';
import { serveJoin } from '../../src/sessions/conversation.js';
import { cut } from '../session/terminal-output.js';
import { CLIENT, quietLog, settle, world } from '../session/world.js';
import { mutated, property } from '../support/properties.js';

const REQUESTS = [{ type: 'ack', bytes: 5 }, { type: 'terminate' }, { type: 'refresh' }, { type: 'challenge' }];
const binary = fc.uint8Array().map((bytes) => Buffer.from(bytes));

it('lets no message of an observer type in a session, end it or cause a fault', async () => {
  const message = fc.oneof(
    mutated(REQUESTS.map((request) => Buffer.from(JSON.stringify(request)))).map(String),
    fc
      .record({ type: fc.constantFrom('ack', 'assertion', '__proto__'), bytes: fc.anything() })
      .map((value) => JSON.stringify(value)),
    fc.json(),
    binary,
  );
  await property(
    fc.asyncProperty(fc.array(message), async (messages) => {
      const { open, permit } = world({ count: 0 });
      const { session, target, print } = await open();
      const sent: string[] = [];
      let receive = (_message: Message) => {};
      const channel = {
        send: (out: Message) => void sent.push(String(out)),
        close() {},
        listen(received) {
          receive = received;
        },
      };
      const joiner = { identity: { ...permit.identity, user: 'eve' }, client: CLIENT, mode: 'observer' } as const;
      await serveJoin(session, joiner, channel, { log: quietLog, answerPresence: async () => undefined });
      for (const each of messages) receive(each);
      await settle();
      print('still here');
      expect([session.state, target.input, sent.at(-1)]).toEqual(['running', '', 'still here']);
      expect(sent.join()).not.toContain('internal_error');
    }),
  );
});

it('carries messages between instances whole and in order, however the stream is cut', async () => {
  await property(
    fc.asyncProperty(
      fc.array(fc.oneof(fc.string({ unit: 'grapheme' }), binary)),
      fc.array(fc.nat()),
      async (messages, places) => {
        const [out, into] = [new PassThrough(), new PassThrough()];
        for (const message of messages) streamChannel(out).send(message);
        const received: Message[] = [];
        const closed = new Promise<void>((resolve) => streamChannel(into).listen((one) => received.push(one), resolve));
        for (const chunk of cut(out.read() ?? Buffer.alloc(0), places)) {
          into.write(chunk);
          await settle();
        }
        into.end();
        await closed;
        expect(received).toEqual(messages);
      },
    ),
    100,
  );
});

it.each([
  ['ends inside a header', [1, 0]],
  ['ends inside a message', [1, 0, 0, 0, 9, 1]],
  ['announces an absurd length', [1, 255, 255, 255, 255]],
])('closes a stream that %s', async (_, bytes) => {
  const received: Message[] = [];
  const stream = new PassThrough().end(Buffer.from(bytes));
  await new Promise<void>((closed) => streamChannel(stream).listen((one) => received.push(one), closed));
  expect(received).toEqual([]);
});
