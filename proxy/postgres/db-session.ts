import type { Duplex } from 'node:stream';
import { withDeadline } from '../../session/clock.js';
import type { LiveSession, OpenGate, SessionDriver } from '../../session/live-session.js';
import { asRefusal, Refusal, refusalFields } from '../../session/refusal.js';
import type { DbPermit } from '../target.js';
import { type Greeting, isManagedAccount, logIn } from './backend.js';
import { type CancelKeys, cancelOnServer } from './cancel.js';
import { Conversation } from './conversation.js';
import { type Backend, type BackendState, endBackend } from './end-backend.js';
import { connectionFields, contextOf, EVENTS } from './events.js';
import { hangUp } from './last-words.js';
import {
  AUTHENTICATION_OK,
  fatalMessage,
  message,
  noticeMessage,
  PostgresRefusal,
  protocolViolation,
  SERVER,
} from './messages.js';
import type { PostgresOptions } from './options.js';
import type { Provisioner, Share } from './provisioner.js';
import { Relay } from './relay.js';
import { textOf } from './requests.js';
import { secureAs } from './server-tls.js';
import { confirmHold, suggestsStaleHold } from './stale-hold.js';
import { negotiation, type Startup } from './startup.js';

const LOGIN_TIMEOUT_MS = 20_000;
/** What drivers know as the end of a connection by an administrator. */
const ADMIN_SHUTDOWN = '57P01';

export interface Services extends PostgresOptions {
  provisioner: Provisioner;
  cancelKeys: CancelKeys;
}

function managedAccount(name: string): Refusal {
  return new Refusal(
    'denied',
    'db_account_managed',
    `The account ${name} is managed by the proxy, and no db_users entry reaches it.`,
    {
      hint: 'Choose another database user. "chaperone db ls" shows yours.',
    },
  );
}

function settingsOf({ settings }: Startup): Record<string, string> {
  const shown = (bytes: string): string => textOf(Buffer.from(bytes, 'latin1'));
  return Object.fromEntries([...settings].map(([name, value]) => [shown(name), shown(value)]));
}

/** One authorised connection, and the owner of its sockets, its cancel key, its share of an account and its permit. */
export class DbSession implements SessionDriver {
  /** Resolves when everything has been given back. Never rejects. */
  readonly finished: Promise<void>;
  readonly #session: LiveSession;
  #onEnded = (_reason: Refusal | undefined): void => {};
  /** What must precede anything else that the client is sent. */
  #preamble: Buffer | undefined;
  readonly #shares: Share[] = [];
  #dialled: Duplex | undefined;
  #backend: Backend | undefined;
  #relay: Relay | undefined;
  #withdrawKey: (() => void) | undefined;
  #started = false;
  readonly #refuseEarlyBytes = (): void =>
    this.close(protocolViolation('a message came before the session had started'));

  constructor(
    private readonly services: Services,
    private readonly permit: DbPermit,
    private readonly client: Duplex,
    startup: Startup,
  ) {
    // libpq shows a notice only once it has been told that authentication succeeded.
    this.#preamble = Buffer.concat([negotiation(startup), AUTHENTICATION_OK]);
    const ended = new Promise<Refusal | undefined>((resolve) => {
      this.#onEnded = resolve;
    });
    const spec = {
      permit,
      recording: 'off',
      settings: settingsOf(startup),
      databaseName: permit.databaseName,
    } as const;
    this.#session = services.sessions.open(spec, this);
    const close = (): void => this.close();
    client.once('end', close).once('close', close).read(0);
    // Nothing may be queued in the waiting room, and dropping bytes would break the framing.
    if (permit.moderation.required()) client.on('data', this.#refuseEarlyBytes).resume();
    if (client.destroyed || client.readableEnded) close();
    const starting = this.#start(startup).catch((error: unknown) => this.#session.close(asRefusal(error)));
    this.finished = Promise.all([ended, starting]).then(([reason]) => this.#cleanUp(reason));
  }

  close(reason?: Refusal): void {
    this.#relay?.conversation.show();
    this.#session.close(reason);
  }

  notify(line: string): void {
    if (this.#relay) this.#relay.notify(line);
    else this.#send(noticeMessage(line));
  }

  stateChanged(state: 'running' | 'paused'): void {
    if (state === 'running') this.#relay?.resume();
  }

  ended(reason: Refusal | undefined): void {
    const relay = this.#relay;
    relay?.stop();
    this.#withdrawKey?.();
    if (!this.#backend) this.#dialled?.destroy();
    if (reason && (relay?.conversation.server.atBoundary ?? true))
      this.#send(fatalMessage(reason, relay && reason.kind !== 'invalid' ? ADMIN_SHUTDOWN : undefined));
    hangUp(this.services.clock, this.client);
    this.permit.release();
    this.#onEnded(reason);
  }

  #send(...messages: Buffer[]): void {
    if (this.client.writable)
      this.client.write(Buffer.concat(this.#preamble ? [this.#preamble, ...messages] : messages));
    this.#preamble = undefined;
  }

  #checkLive(): void {
    if (this.#session.state === 'ended') throw new Error('the session has ended');
  }

  async #start(startup: Startup): Promise<void> {
    const { permit, services } = this;
    if (!permit.provisioning && services.isAdminUser(permit.database, permit.login)) throw managedAccount(permit.login);
    const gate = await this.#session.gate;
    const { greeting, warnings } = await this.#enter(gate, startup);
    await services.audit.commit({
      ...EVENTS.start,
      ...contextOf(permit, this.#session.id),
      ...connectionFields(permit),
      success: true,
      db_roles: permit.provisioning?.dbRoles,
      startup_options: settingsOf(startup),
      postgres_pid: greeting.key.readInt32BE(),
      access_requests: permit.identity.requests.length > 0 ? permit.identity.requests : undefined,
      moderated: permit.moderation.required(),
      mfa: permit.mfa,
    });
    this.#started = true;
    this.#checkLive();
    this.#bridge(greeting, startup.minor, warnings);
  }

  /** A connection that joined a stale hold activates for itself, once. */
  async #enter(gate: OpenGate, startup: Startup, again = false): Promise<{ greeting: Greeting; warnings: string[] }> {
    const { permit, services } = this;
    this.#checkLive();
    const share =
      permit.provisioning && services.provisioner.acquire(permit, permit.provisioning, gate, this.#session.id);
    if (share) this.#shares.push(share);
    const activated = await share?.ready;
    this.#checkLive();
    const late = (): Refusal =>
      new Refusal('unavailable', 'db_timeout', `The database ${permit.target} did not answer in time.`);
    try {
      const connecting = this.#connect(gate, startup, share);
      const greeting = await withDeadline(services.clock, LOGIN_TIMEOUT_MS, connecting, late);
      return { greeting, warnings: activated?.warnings ?? [] };
    } catch (error) {
      if (again || !share?.joined || !suggestsStaleHold(error)) throw error;
      share.retire();
      return this.#enter(gate, startup, true);
    }
  }

  async #connect(gate: OpenGate, { settings }: Startup, share: Share | undefined): Promise<Greeting> {
    const { permit, services } = this;
    const password = (await share?.ready)?.password;
    const login = { service: permit.target, user: permit.login, database: permit.databaseName, settings, password };
    const stream = await services.dialer.dial(permit, gate);
    this.#dialled = stream;
    try {
      this.#checkLive();
      const socket = await secureAs(services, stream, permit.database, permit.login);
      this.#dialled = socket;
      this.#checkLive();
      const greeting = await logIn(socket, login);
      if (!permit.provisioning && (await isManagedAccount(socket, login))) throw managedAccount(permit.login);
      if (share?.joined) await confirmHold(share, socket, login);
      this.#checkLive();
      this.#backend = { socket, key: greeting.key };
      return greeting;
    } catch (cause) {
      this.#dialled.destroy();
      if (cause instanceof Refusal) throw cause;
      throw new Refusal('unavailable', 'db_login_failed', `The database ${permit.target} broke off the login.`, {
        hint: `An administrator can see why with "chaperone db check ${permit.target}".`,
        cause,
      });
    }
  }

  #bridge({ messages, key, ready }: Greeting, minor: number, warnings: readonly string[]): void {
    const { permit, client } = this;
    const { cancelKeys, clock } = this.services;
    const session = this.#session;
    const { socket } = this.#backend as Backend;
    const issued = cancelKeys.issue(key.subarray(0, 4), minor, () => this.#cancel(key));
    this.#withdrawKey = issued.withdraw;
    this.#send(...messages, ...warnings.map(noticeMessage), message(SERVER.keyData, issued.key), ready);
    client.off('data', this.#refuseEarlyBytes);
    const ms = permit.idleTimeoutMs;
    const idle = ms ? { clock, ms, expired: () => this.#idleTooLong(ms) } : undefined;
    this.#relay = new Relay(session, new Conversation(permit, session, this.services), client, socket, idle);
    const closed = (): void => this.close();
    socket.once('end', closed).once('close', closed);
    if (socket.destroyed || socket.readableEnded) closed();
  }

  async #cancel(key: Buffer): Promise<void> {
    if (this.#session.state !== 'paused') return cancelOnServer(this.services, this.permit, key);
    const hint = 'Connect again when the moderators are there.';
    this.close(new Refusal('denied', 'gave_up', 'You gave up waiting, so the session has ended.', { hint }));
  }

  #idleTooLong(ms: number): void {
    const { permit } = this;
    const text = `The connection was idle for more than ${Math.round(ms / 1000)} seconds.`;
    const context = { ...contextOf(permit, this.#session.id), ...connectionFields(permit) };
    this.services.audit.emit({ ...EVENTS.disconnect, ...context, reason: text, reason_code: 'idle_timeout' });
    this.close(new PostgresRefusal('57P05', 'denied', 'idle_timeout', text, { hint: 'Connect again.' }));
  }

  #backendState(reason: Refusal | undefined): BackendState {
    const conversation = this.#relay?.conversation;
    if (!conversation) return 'idle';
    if (conversation.terminated && !reason && !this.permit.moderation.required()) return 'finishing';
    // After a refusal, or inside a message, a Terminate could be taken for the rest of what was cut short.
    return conversation.busy || !conversation.client.atBoundary || this.#relay?.refused ? 'busy' : 'idle';
  }

  async #cleanUp(reason: Refusal | undefined): Promise<void> {
    const { permit, services } = this;
    const context = { ...contextOf(permit, this.#session.id), ...connectionFields(permit) };
    if (reason?.code === 'internal_error')
      services.log.error({ err: reason.cause, sid: context.sid }, 'A database session failed');
    if (this.#backend) await endBackend(services, permit, this.#backend, this.#backendState(reason));
    const why = reason ?? new Refusal('unavailable', 'client_left', 'The client left before the connection was ready.');
    if (this.#started) services.audit.emit({ ...EVENTS.end, ...context, ...(reason && refusalFields(reason)) });
    else services.audit.emit({ ...EVENTS.refused, ...context, ...refusalFields(why) });
    for (const share of this.#shares) await share.release();
  }
}
