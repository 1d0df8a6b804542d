import { setTimeout as pause } from 'node:timers/promises';
import { printable } from '../../session/printable.js';
import { Refusal } from '../../session/refusal.js';
import type { Login } from '../api/schemas/login.js';
import type { AssumeRequests, CreatedRequest, Requestable, RequestEvent, RequestRow } from '../api/schemas/requests.js';
import { connect } from './client.js';
import { renewDatabaseLogins } from './db-renew.js';
import { loggedInHome } from './home.js';
import { ask } from './prompt.js';
import { requestText, shortTime } from './request-text.js';
import { saveLogin } from './save-login.js';
import { chunksOf, linesOf } from './streams.js';

/** The server gives a sign of life every 5 seconds. */
const SILENCE_MS = 20_000;
const RECONNECT_MS = 1000;
/** About as long as a restart or a failover of the proxy takes. */
const MOST_RECONNECTS = 60;

export const say = (line: string): void => void process.stderr.write(`${printable(line)}\n`);

/** Re-issues the present certificates, for the same keys and with no browser. */
export async function reissue(change: AssumeRequests): Promise<Login> {
  const { folder } = loggedInHome();
  const login = await connect().post<Login>('/v1/certificates/requests', change);
  saveLogin(folder, login);
  const loggedOut = await renewDatabaseLogins(loggedInHome(folder));
  if (loggedOut.length > 0) say(`You are logged out of ${loggedOut.join(', ')}; "chaperone db login" logs in again.`);
  return login;
}

/** For `login --request-id`. Requests that are already assumed stay so. */
export async function assumeRequests(ids: readonly string[]): Promise<void> {
  const login = await reissue({ add: [...ids] });
  for (const id of ids) {
    const { roles, resources, ends } = await connect().get<RequestRow>(`/v1/requests/${encodeURIComponent(id)}`);
    const until = new Date(Math.min(Date.parse(ends), login.expires)).toISOString();
    const only = resources.length > 0 ? ` Until you drop it, you reach only ${resources.join(', ')}.` : '';
    say(`You hold ${roles.join(', ')} until ${shortTime(until)}.${only}`);
  }
}

/** Follows one request until the stream ends or `seen` returns true. */
async function follow(id: string, seen: (request: RequestRow) => boolean): Promise<void> {
  const response = await connect().stream('/v1/requests/watch', { id });
  response.socket.setTimeout(SILENCE_MS, () => response.destroy());
  let exists = false;
  try {
    for await (const line of linesOf(chunksOf(response))) {
      const event: RequestEvent = JSON.parse(line);
      if (event.type === 'request' && seen(event.request)) return;
      if (event.type !== 'ready') exists = event.type === 'request';
      if (!exists) throw new Refusal('not_found', 'no_such_request', `Access request ${id} was deleted.`);
    }
  } finally {
    response.destroy();
  }
}

async function outcomeOf(pending: RequestRow): Promise<RequestRow> {
  let request = pending;
  let failures = 0;
  const seen = (latest: RequestRow): boolean => {
    for (const { author, state, reason } of latest.reviews.slice(request.reviews.length)) {
      say(`${author} ${state.toLowerCase()}${reason ? `: ${reason}` : '.'}`);
    }
    if (latest.reviews.length > request.reviews.length) for (const need of latest.needs) say(need);
    [request, failures] = [latest, 0];
    return latest.state !== 'PENDING';
  };
  for (;;) {
    await follow(request.id, seen).catch((error: unknown) => {
      if (error instanceof Refusal && error.kind !== 'unavailable') throw error;
    });
    if (request.state !== 'PENDING') return request;
    if (++failures > MOST_RECONNECTS) {
      throw new Refusal('unavailable', 'connection_lost', 'The proxy cannot be reached. The request stays pending.', {
        hint: `Once it is approved, run "chaperone login --request-id ${request.id}".`,
      });
    }
    await pause(RECONNECT_MS);
  }
}

export async function waitAndAssume(pending: RequestRow): Promise<RequestRow> {
  const later = `"chaperone login --request-id ${pending.id}"`;
  say(`Waiting for reviews. Ctrl-C leaves the request pending; you can then assume it with ${later}.`);
  const request = await outcomeOf(pending);
  const { state, resolution, starts, created } = request;
  if (state === 'EXPIRED') throw new Refusal('denied', 'request_expired', 'The request expired before it was used.');
  if (state === 'DENIED') {
    const why = resolution?.reason ? `: ${resolution.reason}` : '.';
    throw new Refusal('denied', 'request_denied', printable(`The request was denied by ${resolution?.by}${why}`));
  }
  if (request.canAssume || starts === created) await assumeRequests([request.id]);
  else say(`It is approved, and starts at ${shortTime(starts)}. Then run ${later}.`);
  return request;
}

export function printWarnings({ warnings }: CreatedRequest): void {
  for (const warning of warnings) say(`warning: ${warning}`);
}

/** Call after every login. Under `request_access: always` or `reason`, it requests every role, waits, and assumes. */
export async function requestAtLogin(givenReason?: string): Promise<void> {
  const client = connect();
  const { strategy, prompt, roles } = await client.get<Requestable>('/v1/requestable');
  if (strategy === 'optional' || roles.length === 0) return;
  const own = await client.get<RequestRow[]>('/v1/requests', { view: 'mine' });
  const forRoles = own.filter(({ resources }) => resources.length === 0);
  const usable = forRoles.find(({ canAssume }) => canAssume);
  if (usable) return assumeRequests([usable.id]);
  const pending = forRoles.find(({ state }) => state === 'PENDING');
  if (pending) return void (await waitAndAssume(pending));

  say('Your roles make an access request at each login.');
  const needsReason = roles.some(({ reasonRequired }) => reasonRequired);
  const reason =
    givenReason ?? (needsReason ? await ask(`${printable(prompt?.trim() ?? 'Why do you need access?')}\n> `) : '');
  if (needsReason && !reason?.trim()) {
    throw new Refusal(
      'invalid',
      'reason_required',
      'You are logged in, but no access was requested without a reason.',
      {
        hint: `Run "chaperone request create --roles '*' --reason TEXT".`,
      },
    );
  }
  const request = await client.post<CreatedRequest>('/v1/requests', { roles: ['*'], reason });
  process.stdout.write(requestText(request));
  printWarnings(request);
  await waitAndAssume(request);
}
