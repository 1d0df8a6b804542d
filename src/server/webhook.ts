import { createHmac, randomUUID } from 'node:crypto';
import type { Cancel, Clock } from '../../session/clock.js';
import type { Log } from '../../session/log.js';
import { printable } from '../../session/printable.js';
import { messageOf } from '../../session/refusal.js';

/** Six attempts in about two and a half minutes: after that, a session that waits has found help some other way. */
const RETRY_DELAYS_MS = [1000, 4000, 15_000, 45_000, 90_000];
const LONGEST_RETRY_AFTER_MS = 120_000;
const ATTEMPT_TIMEOUT_MS = 10_000;
/** Bounds the memory and the sockets that a dead receiver can hold. */
const MAX_UNDELIVERED = 500;
/** Slack cuts a message at 40,000 characters, and the link comes last. */
const MAX_TEXT_LENGTH = 3000;

export interface Announcement {
  /** Such as `session.waiting`. */
  event: string;
  /** A sentence or two for people. It may hold users' text as it is. */
  text: string;
  /** A page of ours. */
  link: string;
  /** The same facts, for programs. */
  data: Record<string, unknown>;
}

export interface Webhook {
  /** Delivers in the background, with retries. It never throws, and does nothing when no webhook is configured. */
  announce(announcement: Announcement): void;
  stop(): void;
}

export interface WebhookTarget {
  url: string;
  /** Without one, deliveries are not signed. */
  secret: string | undefined;
}

interface Failure {
  cause: string;
  retry: boolean;
  retryAfterMs?: number;
}

/**
 * Slack reads `<…>` as a link or a mention, and makes links of bare addresses except in code. So the whole text is
 * one block of code, which no back quote in it can close.
 */
function slackText({ text, link }: Announcement): string {
  const cut = text.length > MAX_TEXT_LENGTH ? `${text.slice(0, MAX_TEXT_LENGTH)}…` : text;
  const inert = printable(cut).replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
  return `\`\`\`${inert.replaceAll('`', 'ˋ')}\`\`\`\n<${link}>`;
}

function signedHeaders(secret: string | undefined, body: string, now: number): Record<string, string> {
  if (secret === undefined) return {};
  const timestamp = String(Math.floor(now / 1000));
  const signature = createHmac('sha256', secret).update(`${timestamp}.${body}`).digest('hex');
  return { 'x-chaperone-timestamp': timestamp, 'x-chaperone-signature': `sha256=${signature}` };
}

async function post({ url, secret }: WebhookTarget, body: string, now: number): Promise<Failure | undefined> {
  try {
    const response = await fetch(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...signedHeaders(secret, body, now) },
      body,
      redirect: 'manual',
      signal: AbortSignal.timeout(ATTEMPT_TIMEOUT_MS),
    });
    await response.body?.cancel();
    if (response.ok) return undefined;
    const { status } = response;
    return {
      cause: `HTTP ${status}`,
      retry: status >= 500 || status === 408 || status === 429,
      retryAfterMs: Math.min(Number(response.headers.get('retry-after')) * 1000 || 0, LONGEST_RETRY_AFTER_MS),
    };
  } catch (error) {
    const cause = messageOf(error instanceof Error && error.cause ? error.cause : error);
    // The address of a Slack webhook is itself a secret.
    return { cause: cause.replaceAll(url, 'the webhook'), retry: true };
  }
}

export function createWebhook(target: WebhookTarget | undefined, { clock, log }: { clock: Clock; log: Log }): Webhook {
  const undelivered = new Map<string, Cancel | undefined>();

  async function deliver(to: WebhookTarget, id: string, body: string, attempt: number): Promise<void> {
    const failure = await post(to, body, clock.now());
    if (!undelivered.has(id)) return;
    const delay = failure?.retry ? RETRY_DELAYS_MS[attempt] : undefined;
    if (failure) {
      const outcome = delay === undefined ? 'giving up' : 'it will be tried again';
      log.warn({ id, attempt: attempt + 1, cause: failure.cause }, `A webhook was not delivered; ${outcome}`);
    }
    if (delay === undefined) {
      undelivered.delete(id);
      return;
    }
    const retry = (): void => void deliver(to, id, body, attempt + 1);
    undelivered.set(id, clock.after(Math.max(delay, failure?.retryAfterMs ?? 0), retry));
  }

  return {
    announce(announcement) {
      if (!target) return;
      const { event, link, data } = announcement;
      if (undelivered.size >= MAX_UNDELIVERED) {
        log.warn({ event }, 'A webhook was dropped, because too many are undelivered');
        return;
      }
      const id = randomUUID();
      const time = new Date(clock.now()).toISOString();
      const body = JSON.stringify({ version: 1, id, event, time, text: slackText(announcement), link, data });
      undelivered.set(id, undefined);
      void deliver(target, id, body, 0);
    },
    stop() {
      for (const cancel of undelivered.values()) cancel?.();
      undelivered.clear();
    },
  };
}
