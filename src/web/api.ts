import { messageOf, Refusal } from '../../session/refusal.js';
import type { ApiError } from '../api/schemas/error.js';

const ANSWER_TIMEOUT_MS = 30_000;

export type Query = Readonly<Record<string, string | number | boolean | undefined>>;

/** Fires when the server says that the browser is no longer signed in. */
export const signedOut = new EventTarget();

export function refusalFrom({ kind, code, message, hint }: ApiError): Refusal {
  return new Refusal(kind, code, message, hint === undefined ? {} : { hint });
}

/** Whatever was thrown, in a form that can be shown. */
export function problemOf(error: unknown): Refusal {
  return error instanceof Refusal ? error : new Refusal('unavailable', 'page_error', messageOf(error));
}

export function withQuery(path: string, query: Query = {}): string {
  const search = new URLSearchParams();
  for (const [name, value] of Object.entries(query)) {
    if (value !== undefined && value !== '') search.set(name, String(value));
  }
  return search.size > 0 ? `${path}?${search}` : path;
}

/** A template tag that keeps each value within its own segment of the path. */
export function route(parts: TemplateStringsArray, ...values: string[]): string {
  return String.raw(parts, ...values.map(encodeURIComponent));
}

export function unreachable(): Refusal {
  return new Refusal('unavailable', 'proxy_unreachable', 'The proxy does not answer.', {
    hint: 'Check your connection, then try again.',
  });
}

/** Resolves when the response begins, so that a long one may take its time. */
export async function send(method: string, path: string, body?: unknown): Promise<Response> {
  const content =
    body === undefined ? {} : { headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) };
  const deadline = new AbortController();
  const timer = setTimeout(() => deadline.abort(), ANSWER_TIMEOUT_MS);
  const response = await fetch(path, { method, signal: deadline.signal, ...content }).catch(() => undefined);
  clearTimeout(timer);
  if (!response) throw unreachable();
  if (response.ok) return response;
  const answer: { error?: ApiError } | undefined = await response.json().catch(() => undefined);
  if (response.status === 401 && path !== '/v1/me') signedOut.dispatchEvent(new Event('change'));
  throw answer?.error?.message ? refusalFrom(answer.error) : unreachable();
}

export async function get<T>(path: string, query?: Query): Promise<T> {
  return (await send('GET', withQuery(path, query))).json();
}

export async function post<T>(path: string, body: unknown = {}): Promise<T> {
  return (await send('POST', path, body)).json();
}

export function openSocket(path: string, query?: Query): WebSocket {
  const socket = new WebSocket(location.origin.replace(/^http/, 'ws') + withQuery(path, query));
  socket.binaryType = 'arraybuffer';
  return socket;
}
