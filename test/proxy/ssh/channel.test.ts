import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Channel, FIRST_WINDOW_BYTES } from '../../../proxy/ssh/channel.js';
import { DataQueue } from '../../../proxy/ssh/data-queue.js';
import { MSG, STDERR, STDOUT, type Stream } from '../../../proxy/ssh/messages.js';
import { exitStatus } from '../../../proxy/ssh/session-request.js';
import { property } from '../../support/properties.js';

function harness(window = 0, maxPacket = 1000) {
  const sent: { type: number; payload: Buffer; stream?: Stream }[] = [];
  const heard: string[] = [];
  const answers: ((ok: boolean) => void)[] = [];
  const transport = {
    congested: false,
    send: (payload: Buffer) => void sent.push({ type: payload[0]!, payload }),
    sendData: (_id: number, stream: Stream, data: Buffer) =>
      void sent.push({ type: MSG.data, payload: Buffer.from(data), stream }),
  };
  const channel = new Channel(
    { transport, grow: () => false, freed: () => heard.push('freed') },
    { id: 1, window, maxPacket },
  );
  channel.listen({
    data: (data) => heard.push(`data ${data.length}`),
    eof: () => heard.push('eof'),
    close: () => heard.push('close'),
    request: (_name, _body, reply) => answers.push(reply),
    drain() {},
  });
  return { channel, transport, sent, heard, answers, types: () => sent.map(({ type }) => type) };
}

const stream = fc.constantFrom(STDOUT, STDERR);

test('whatever the windows and the congestion, all data goes out within them, then EOF, the status and the close', () => {
  const step = fc.oneof(
    fc.record({ write: fc.nat(40_000), stream }),
    fc.record({ grant: fc.nat(30_000) }),
    fc.record({ congested: fc.boolean() }),
  );
  property(
    fc.property(fc.array(step, { maxLength: 30 }), (steps) => {
      const { channel, transport, sent, types } = harness();
      const written: Buffer[][] = [[], []];
      const data = () => sent.filter(({ type }) => type === MSG.data);
      let granted = 0;
      for (const [index, each] of steps.entries()) {
        const before = data().length;
        if ('write' in each) {
          written[each.stream]!.push(Buffer.alloc(each.write, index));
          channel.write(Buffer.alloc(each.write, index), each.stream);
        } else if ('grant' in each) {
          granted += each.grant;
          channel.receiveWindow(each.grant);
        } else {
          transport.congested = each.congested;
          channel.flush();
        }
        if (transport.congested) expect(data().length).toBe(before);
        expect(data().reduce((sum, { payload }) => sum + payload.length, 0)).toBeLessThanOrEqual(granted);
      }
      channel.end();
      channel.close(exitStatus(3));
      transport.congested = false;
      channel.receiveWindow(2 ** 31);
      expect(types().slice(data().length)).toEqual([MSG.eof, MSG.request, MSG.close]);
      expect(data().every(({ payload }) => payload.length <= 1000)).toBe(true);
      for (const which of [STDOUT, STDERR]) {
        const got = data().flatMap((each) => (each.stream === which ? [each.payload] : []));
        expect(Buffer.concat(got).equals(Buffer.concat(written[which]!))).toBe(true);
      }
    }),
    100,
  );
});

test('a paused channel gives no window, and a peer that overruns the one it has is an error', () => {
  const { channel, sent } = harness();
  channel.receiveData(Buffer.alloc(FIRST_WINDOW_BYTES), STDOUT);
  expect(sent).toEqual([]);
  expect(() => channel.receiveData(Buffer.alloc(1), STDOUT)).toThrow('beyond the channel window');
});

test('data, EOF and close that come while it is paused are delivered in order', () => {
  const { channel, heard } = harness();
  channel.receiveData(Buffer.alloc(5), STDOUT);
  channel.receiveEof();
  channel.receiveClose();
  expect(heard).toEqual([]);
  channel.resume();
  channel.close();
  channel.close();
  expect(heard).toEqual(['data 5', 'eof', 'close', 'freed']);
});

test('an exit status can still follow the peer’s close', () => {
  const { channel, types } = harness();
  channel.receiveClose();
  channel.close(exitStatus(1));
  expect(types()).toEqual([MSG.request, MSG.close]);
});

test('replies leave in the order of their requests, and the unanswered fail before the close', () => {
  const { channel, answers, types } = harness();
  for (const wantsReply of [true, false, true, true]) channel.receiveRequest('x', wantsReply, Buffer.alloc(0));
  answers[2]!(false);
  answers[1]!(true);
  expect(types()).toEqual([]);
  answers[0]!(true);
  channel.close();
  answers[3]!(true);
  expect(types()).toEqual([MSG.success, MSG.failure, MSG.failure, MSG.close]);
});

test('single bytes, even on alternating streams, are queued in a few blocks', () => {
  const queue = new DataQueue();
  for (let count = 0; count < 100_000; count++) queue.push(Buffer.of(count), count % 2 ? STDERR : STDOUT);
  let pieces = 0;
  while (queue.take()) pieces++;
  expect(pieces).toBeLessThan(10);
});
