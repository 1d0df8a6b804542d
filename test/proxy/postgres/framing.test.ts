import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Framer, keeping } from '../../../proxy/postgres/framing.js';
import { CLIENT, message } from '../../../proxy/postgres/messages.js';
import { Refusal } from '../../../session/refusal.js';
import { mutated, property } from '../../support/properties.js';

const LIMIT = 8;
const KEEP = keeping([
  [[CLIENT.query, CLIENT.bind], LIMIT],
  [[CLIENT.sync], 0],
]);

const messages = fc.array(
  fc.record({
    type: fc.constantFrom(CLIENT.query, CLIENT.bind, CLIENT.sync, CLIENT.copyData, CLIENT.flush),
    body: fc.uint8Array({ maxLength: 20 }).map((bytes) => Buffer.from(bytes)),
  }),
  { maxLength: 8 },
);

/** Each frame, with how many bytes had been pushed when it was reported. */
function read(stream: Buffer, cuts: number[]) {
  const frames = [];
  const boundaries: number[] = [];
  let pushed = 0;
  const framer = new Framer(KEEP, (frame) => frames.push({ ...frame, body: Buffer.from(frame.body), pushed }));
  for (const cut of [...cuts, stream.length]) {
    const chunk = Buffer.from(stream.subarray(pushed, cut));
    pushed = cut;
    framer.push(chunk);
    chunk.fill(0xff);
    if (framer.atBoundary) boundaries.push(cut);
  }
  return { frames, boundaries, copyBytes: framer.copyBytes };
}

function check(sent: { type: number; body: Buffer }[], cutsOf: (length: number) => number[][]) {
  const stream = Buffer.concat(sent.map(({ type, body }) => message(type, body)));
  let offset = 0;
  const ends = sent.map(({ body }) => (offset += 5 + body.length));
  for (const cuts of cutsOf(stream.length)) {
    const all = [...cuts, stream.length];
    const frames = sent.flatMap(({ type, body }, at) => {
      if (KEEP[type]! < 0) return [];
      const hashed = type === CLIENT.query ? body.subarray(0, -1) : body;
      const sha256 = KEEP[type] && body.length > LIMIT ? createHash('sha256').update(hashed).digest('hex') : undefined;
      return {
        type,
        body: body.subarray(0, KEEP[type]),
        length: body.length,
        sha256,
        pushed: all.find((cut) => cut >= ends[at]!),
      };
    });
    expect(read(stream, cuts)).toEqual({
      frames,
      boundaries: all.filter((cut) => cut === 0 || ends.includes(cut)),
      copyBytes: sent.reduce((sum, { type, body }) => sum + (type === CLIENT.copyData ? body.length : 0), 0),
    });
  }
}

it('reports each message with its last byte, with the stream cut at every byte, one at a time and all at once', () => {
  property(
    fc.property(messages, (sent) =>
      check(sent, (length) => {
        const every = Array.from({ length }, (_, at) => at);
        return [every, ...every.map((at) => [at])];
      }),
    ),
    60,
  );
});

it('does the same for any set of cuts', () => {
  property(
    fc.property(messages, fc.array(fc.nat()), (sent, cuts) =>
      check(sent, (length) => [cuts.map((cut) => cut % (length + 1)).sort((a, b) => a - b)]),
    ),
  );
});

it.each(['5100000003', '51ffffffff', '5140000005'])('refuses the length in %s before any of the body', (header) => {
  expect(() => read(Buffer.from(header, 'hex'), [2])).toThrow('bad length');
});

it('meets damaged streams with a refusal and nothing else', () => {
  const sample = Buffer.concat([message(CLIENT.query, Buffer.from('SELECT 1, 2\0')), message(CLIENT.sync)]);
  property(
    fc.property(mutated([sample]), (bytes) => {
      try {
        read(bytes, [bytes.length >> 1]);
      } catch (error) {
        expect(error).toBeInstanceOf(Refusal);
      }
    }),
  );
});
