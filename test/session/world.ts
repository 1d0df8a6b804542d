import type { AuditEvent } from '../../session/audit-sink.js';
import { Emulator } from '../../session/emulator.js';
import { createSessionHost } from '../../session/host.js';
import type { SessionSpec } from '../../session/live-session.js';
import type { JoinMode, Permit } from '../../session/permit.js';
import type { Refusal } from '../../session/refusal.js';
import { Seat } from '../../session/seat.js';
import type { SessionMessage } from '../../session/watch-protocol.js';
import { fakeClock } from '../support/fake-clock.js';

export const quietLog = { debug() {}, info() {}, warn() {}, error() {} };
export const settle = () => new Promise((resolve) => setImmediate(resolve));
export const CLIENT = { ip: '127.0.0.1', port: 1 };

export function textOf({ terminal }: Emulator): string {
  const { active } = terminal.buffer;
  const rows = Array.from({ length: terminal.rows }, (_, y) => active.getLine(active.baseY + y)!.translateToString());
  return rows
    .map((row) => row.trimEnd())
    .join('\n')
    .trimEnd();
}

/**
 * A session host on a fake clock. Olive owns the session; people whose names begin with "mod" qualify as moderators;
 * "ward" may be a peer only beside "guardian".
 */
export function world({ count = 1, onLeave = 'terminate', presence = false, kind = 'ssh' } = {}) {
  const clock = fakeClock();
  const policy = { count, onLeave, presence, barred: new Set<string>() };
  const listeners = new Set<() => void>();
  const events: AuditEvent[] = [];
  const held: string[] = [];
  const faults = { audit: false, recording: false };
  const recording = {
    text: '',
    sizes: [] as number[][],
    markers: [] as string[],
    finished: false,
    fail(_error: Error) {},
  };
  const access = new AbortController();
  const identity = (user: string) => ({ user, issued: 0, expires: clock.now() + 3_600_000, requests: [] });

  const permit = {
    kind,
    identity: identity('olive'),
    client: CLIENT,
    target: 'web-1',
    login: 'deploy',
    mfa: false,
    signal: access.signal,
    moderation: {
      required: () => policy.count > 0,
      onLeave: () => policy.onLeave,
      presenceChecks: () => policy.presence,
      evaluate(attendees) {
        const names = attendees.filter(({ mode }) => mode === 'moderator').map(({ identity }) => identity.user);
        const counting = new Set(names.filter((name) => name.startsWith('mod') && !policy.barred.has(name)));
        const missing = policy.count - counting.size;
        return { met: missing <= 0, needs: missing > 0 ? [`Needs ${missing}.`] : [], counting };
      },
      onChange(listener) {
        listeners.add(listener);
        return () => listeners.delete(listener);
      },
    },
  } as unknown as Permit;

  const host = createSessionHost({
    clock,
    log: quietLog,
    audit: {
      async commit(event) {
        if (faults.audit) throw new Error('the disk is full');
        events.push(event);
      },
      emit: (event) => events.push(event) > 0,
      drained: async () => {},
    },
    recordings: {
      async open({ cols, rows }, onFailure) {
        if (faults.recording) throw new Error('the disk is full');
        recording.fail = onFailure;
        recording.sizes.push([cols, rows]);
        return {
          output(data) {
            recording.text += data;
            return true;
          },
          resize: (...size) => recording.sizes.push(size),
          marker: (label) => recording.markers.push(label),
          drained: async () => {},
          async finish() {
            recording.finished = true;
          },
        };
      },
    },
    presence: { intervalMs: 30_000, timeoutMs: 60_000, link: (id) => `https://proxy/presence/${id}` },
    waitTimeoutMs: 600_000,
    pauseTimeoutMs: 300_000,
    joinModes({ user }, _permit, attendees) {
      const mayType = user !== 'ward' || attendees.some(({ identity }) => identity.user === 'guardian');
      return policy.barred.has(user) ? [] : ['observer', 'moderator', ...(mayType ? ['peer'] : [])];
    },
    joinLink: (id) => `https://proxy/sessions/${id}`,
    onHeld: ({ state }) => held.push(state),
  });

  async function open(spec: Partial<SessionSpec> = {}) {
    const size = { cols: 60, rows: 12 };
    const owner = { screen: new Emulator(size), notices: [] as string[], ended: [] as (Refusal | undefined)[] };
    const target = { input: '' };
    const terminal = kind === 'ssh' ? { ...size, term: 'xterm' } : undefined;
    const { id } = host.open(
      { permit, terminal, recording: 'best_effort', settings: {}, ...spec },
      {
        notify(line) {
          owner.notices.push(line);
          owner.screen.write(`${line}\r\n`);
        },
        draw: (data) => owner.screen.write(data.toString()),
        input(data) {
          target.input += data;
          return true;
        },
        ended: (reason) => owner.ended.push(reason),
      },
    );
    const session = host.live.get(id)!;
    await settle();

    /** A client that draws and acknowledges everything, until told not to. */
    async function join(user: string, mode?: JoinMode) {
      const client = { messages: [] as SessionMessage[], text: '', bytes: 0, reading: true, answering: true, drawn: 0 };
      let seat: Seat | undefined;
      const acknowledge = () => {
        if (client.reading) client.drawn = client.bytes;
        if (client.answering) seat?.acknowledge(client.drawn);
      };
      seat = await Seat.take(
        session,
        { identity: identity(user), client: CLIENT, mode },
        {
          send(message) {
            client.messages.push(message);
            if (message.type === 'screen') client.text = '';
            if (message.type === 'ping') acknowledge();
          },
          write(output) {
            client.text += output;
            client.bytes += output.length;
            acknowledge();
          },
          close() {},
        },
      );
      await settle();
      const last = (type: string) => client.messages.findLast((message) => message.type === type);
      const verify = () => session.roster.confirmPresence(seat.participant);
      return Object.assign(client, { seat, last, verify, acknowledge });
    }

    function print(text: string) {
      owner.screen.write(text);
      return session.output(Buffer.from(text));
    }
    return { session, owner, target, join, print };
  }

  function change(edit: () => void) {
    edit();
    for (const listener of listeners) listener();
  }
  const named = (name: string) => events.filter(({ event }) => event === name);
  return { clock, host, permit, policy, events, named, held, faults, recording, access, listeners, open, change };
}
