import type { OpenGate } from '../../session/live-session.js';
import { printable } from '../../session/printable.js';
import { Refusal } from '../../session/refusal.js';
import { formatHostPort } from '../host-port.js';
import type { Channel } from './channel.js';
import { type EventKind, type Fields, refusalEvent, sshEvent } from './events.js';
import { type Link, OpenFailure, type OpenRequest } from './link.js';
import { OPEN_FAILURE } from './messages.js';
import type { Reply } from './reply-queue.js';
import { readPlainText } from './session-request.js';
import type { Visit } from './visit.js';
import { WireError, WireReader } from './wire.js';

/** For a whole request, with two addresses at most. A host name has up to 255 characters, and a socket's path fewer. */
const MAX_REQUEST_BYTES = 1024;

const KINDS = {
  local: { option: 'localForwarding', event: 'port', what: 'local port forwarding', field: 'ssh_port_forwarding' },
  remote: { option: 'remoteForwarding', event: 'port', what: 'remote port forwarding', field: 'ssh_port_forwarding' },
  agent: { option: 'forwardAgent', event: 'agent', what: 'agent forwarding', field: 'forward_agent' },
  x11: { option: 'x11Forwarding', event: 'x11', what: 'X11 forwarding', field: 'permit_x11_forwarding' },
} as const satisfies Record<string, { event: EventKind; [more: string]: string }>;

type Kind = keyof typeof KINDS;

const SESSION_REQUESTS = new Map<string, Kind>([
  ['auth-agent-req@openssh.com', 'agent'],
  ['x11-req', 'x11'],
]);

/** The channels that a target may open, once the client has asked for their kind. */
const TARGET_CHANNELS = new Map<string, Kind>([
  ['auth-agent@openssh.com', 'agent'],
  ['x11', 'x11'],
  ['forwarded-tcpip', 'remote'],
  ['forwarded-streamlocal@openssh.com', 'remote'],
]);

export const LOCAL_CHANNELS: ReadonlySet<string> = new Set(['direct-tcpip', 'direct-streamlocal@openssh.com']);
export const REMOTE_REQUESTS = /^(?:cancel-)?(?:tcpip-forward|streamlocal-forward@openssh\.com)$/;

/** Every one of these messages starts with a socket's path, or with a host and a port. */
function addressIn(name: string, body: Buffer): string {
  if (body.length > MAX_REQUEST_BYTES) throw new WireError('the address is too long');
  const reader = new WireReader(body);
  const host = readPlainText(reader);
  return name.includes('streamlocal') ? host : formatHostPort({ host, port: reader.uint32() });
}

/** Joins two channels. Each close is passed on and answered only when the far side has, so nothing in flight is lost. */
function splice(one: Channel, other: Channel, onData: () => void): void {
  for (const [from, to] of [
    [one, other],
    [other, one],
  ] as const) {
    from.listen({
      data: (data, stream) => {
        onData();
        if (!to.write(data, stream)) from.pause();
      },
      eof: () => to.end(),
      close: () => to.close(),
      drain: () => to.resume(),
    });
  }
  one.resume();
  other.resume();
}

/** Every kind of forwarding on one client connection: whether it is allowed, its audit events, and its channels. */
export class Forwarding {
  private readonly granted = new Set<Kind>();
  private readonly notices = new Set<string>();

  constructor(
    private readonly visit: Visit,
    private readonly client: Link,
  ) {}

  get used(): boolean {
    return this.granted.size > 0;
  }

  /** The reasons for refusals that the protocol has no text for. The next session shows them. */
  takeNotices(): string[] {
    const notices = [...this.notices];
    this.notices.clear();
    return notices;
  }

  /** Decides on a request for agent or X11 forwarding. Any other request is not allowed. */
  allowInSession(name: string): boolean {
    const kind = SESSION_REQUESTS.get(name);
    if (!kind) return false;
    try {
      this.gateFor(kind);
      // It is on disk before the session's start is, which comes before the target hears of it.
      this.visit.audit(sshEvent(KINDS[kind].event, this.visit.permit, { success: true }));
      return true;
    } catch (error) {
      this.notices.add(this.failed(kind, error).message);
      return false;
    }
  }

  /** `-L`, `-D` and `-W`. */
  openLocal(request: OpenRequest): void {
    const fields = { direction: 'local', addr: addressIn(request.type, request.body) };
    void this.connect('local', request, fields, () => this.allowed('local', fields));
  }

  /** `-R`, and its cancellation. */
  requestRemote(name: string, body: Buffer, reply: Reply): void {
    const cancels = name.startsWith('cancel-');
    const fields = { direction: 'remote', action: cancels ? 'cancel' : 'listen', addr: addressIn(name, body) };
    const ask = async (): Promise<Buffer> => {
      const answer = await (await this.allowed('remote', fields)).request(name, body);
      if (answer) return answer;
      throw new OpenFailure(OPEN_FAILURE.prohibited, `${fields.action} at ${fields.addr}`);
    };
    ask().then(reply, (error) => {
      const refusal = this.failed('remote', error, fields);
      if (refusal.kind === 'denied') this.notices.add(refusal.message);
      reply(undefined);
    });
  }

  /** A target cannot reach into the client by a kind of channel that the client has not been allowed to ask for. */
  openFromTarget(request: OpenRequest): void {
    const kind = TARGET_CHANNELS.get(request.type);
    if (!kind || !this.granted.has(kind)) {
      request.refuse(OPEN_FAILURE.prohibited, 'not asked for');
      return;
    }
    const addr = kind === 'remote' ? addressIn(request.type, request.body) : undefined;
    const fields = addr === undefined ? {} : { direction: 'remote', action: 'connect', addr };
    void this.connect(kind, request, fields, async () => {
      if (kind === 'remote') await this.record(kind, fields);
      return this.client;
    });
  }

  private gateFor(kind: Kind): OpenGate {
    const { permit, proxy } = this.visit;
    const { option, what, field } = KINDS[kind];
    const gate = proxy.sessions.unmoderated(permit, what);
    if (!permit.options[option]) {
      throw new Refusal('denied', `${kind}_forwarding_denied`, `Your roles do not allow ${what} (${field}).`);
    }
    this.granted.add(kind);
    return gate;
  }

  private record(kind: Kind, fields: Fields): Promise<void> {
    const { permit, proxy } = this.visit;
    return proxy.audit.commit(sshEvent(KINDS[kind].event, permit, { ...fields, success: true }));
  }

  private async allowed(kind: Kind, fields: Fields): Promise<Link> {
    const gate = this.gateFor(kind);
    await this.record(kind, fields);
    return this.visit.link(gate);
  }

  private failed(kind: Kind, error: unknown, fields?: Fields): Refusal {
    const refusal =
      error instanceof OpenFailure
        ? new Refusal('unavailable', 'forward_failed', `The forward failed: ${error.message}`)
        : this.visit.refusalFor(error);
    this.visit.audit(refusalEvent(KINDS[kind].event, this.visit.permit, refusal, fields));
    return refusal;
  }

  private async connect(kind: Kind, request: OpenRequest, fields: Fields, far: () => Promise<Link>): Promise<void> {
    let opened: Channel;
    try {
      opened = await (await far()).open(request.type, request.body);
    } catch (error) {
      const refusal = this.failed(kind, error, fields);
      if (error instanceof OpenFailure) return request.refuse(error.reason, error.message);
      const reason = refusal.kind === 'denied' ? OPEN_FAILURE.prohibited : OPEN_FAILURE.connectFailed;
      return request.refuse(reason, printable(refusal.advice));
    }
    splice(request.accept(), opened, () => this.visit.touch());
  }
}
