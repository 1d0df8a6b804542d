import { createHmac } from 'node:crypto';
import { expect, it, onTestFinished } from 'vitest';
import { createWebhook } from '../../src/server/webhook.js';
import { quietLog } from '../session/world.js';
import { fakeClock } from '../support/fake-clock.js';
import { startWebhookReceiver } from '../support/webhook-receiver.js';

async function announce(text: string, ...statuses: number[]) {
  const receiver = await startWebhookReceiver(...statuses);
  onTestFinished(receiver.stop);
  const clock = fakeClock();
  const warnings: string[] = [];
  const log = { ...quietLog, warn: (_fields, message: string) => void warnings.push(message) };
  const webhook = createWebhook({ url: receiver.url, secret: 'key' }, { clock, log });
  webhook.announce({ event: 'session.waiting', text, link: 'https://proxy/sessions/1', data: { text } });
  await expect.poll(() => receiver.received.length).toBe(1);
  return { ...receiver, clock, warnings, webhook };
}

it('signs each attempt afresh, and sends the same body until it is taken', async () => {
  const { received, clock } = await announce('hello', 500, 429);
  for (const attempts of [2, 3]) {
    await expect.poll(clock.timers).toBe(1);
    clock.advance(5000);
    await expect.poll(() => received.length).toBe(attempts);
  }
  expect(new Set(received.map(({ body }) => body)).size).toBe(1);
  expect(new Set(received.map(({ headers }) => headers['x-chaperone-timestamp'])).size).toBe(3);
  for (const { headers, body } of received) {
    const signature = createHmac('sha256', 'key').update(`${headers['x-chaperone-timestamp']}.${body}`).digest('hex');
    expect(headers['x-chaperone-signature']).toBe(`sha256=${signature}`);
  }
});

it.each([404, 307])('gives up at once on status %i', async (status) => {
  const { received, clock, warnings } = await announce('hello', status);
  await expect.poll(() => warnings).toEqual([expect.stringContaining('giving up')]);
  expect([received.length, clock.timers()]).toEqual([1, 0]);
});

it("keeps users' text from becoming a mention, a link or formatting", async () => {
  const hostile = '``` <!channel> <https://evil.example|join> &\n';
  const { received } = await announce(hostile);
  expect(JSON.parse(received[0]!.body)).toMatchObject({
    text: '```ˋˋˋ &lt;!channel&gt; &lt;https://evil.example|join&gt; &amp;\\x0a```\n<https://proxy/sessions/1>',
    data: { text: hostile },
  });
});

it('forgets its retries when it is stopped', async () => {
  const { clock, webhook } = await announce('hello', 503);
  await expect.poll(clock.timers).toBe(1);
  webhook.stop();
  expect(clock.timers()).toBe(0);
});
