import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Refusal } from '../../session/refusal.js';
import { property } from '../support/properties.js';
import { settle, textOf, world } from './world.js';

describe('the gate', () => {
  it('opens for a qualifying moderator alone, once the start is audited', async () => {
    const { open, named, held } = world();
    const { session, owner, join } = await open();
    expect(owner.notices.join('\n')).toContain(`chaperone join ${session.id}`);
    expect(held).toEqual(['pending']);
    await join('mod-a', 'observer');
    await join('olive', 'moderator');
    expect([session.state, named('session.start')]).toEqual(['pending', []]);
    await join('mod-a');
    await session.gate;
    expect([session.state, named('session.start').length]).toEqual(['running', 1]);
  });

  it('counts one person once, and goes on waiting when they leave', async () => {
    const { session, join } = await world({ count: 2 }).open();
    const [first, second] = [await join('mod-a', 'moderator'), await join('mod-a', 'moderator')];
    expect(session.status().needs).toEqual(['Needs 1.']);
    first.seat.leave();
    second.seat.leave();
    expect([session.state, session.status().needs]).toEqual(['pending', ['Needs 2.']]);
  });

  it('stays shut when the moderator leaves while the start is being written', async () => {
    const { open } = world();
    const { session, join } = await open();
    const joining = join('mod-a', 'moderator');
    while (session.roster.everyone.size === 0) await Promise.resolve();
    for (const participant of session.roster.everyone) {
      session.roster.leave(participant, { code: 'left', message: '', summary: 'left' });
    }
    await joining;
    expect(session.state).toBe('pending');
    await join('mod-b', 'moderator');
    expect(session.state).toBe('running');
  });

  it('gives up at the deadline for waiting, and at the one for pausing', async () => {
    const { open, clock } = world({ onLeave: 'pause' });
    const [waiting, paused] = [await open(), await open()];
    (await paused.join('mod-a')).seat.leave();
    clock.advance(300_000);
    expect([waiting.session.state, paused.owner.ended[0]?.code]).toEqual(['pending', 'pause_timeout']);
    clock.advance(300_000);
    await expect(waiting.session.gate).rejects.toMatchObject({ code: 'wait_timeout' });
  });

  it('refuses a start or a join that cannot be audited', async () => {
    const { open, faults } = world({ count: 0 });
    const running = await open();
    faults.audit = true;
    await expect((await open()).session.gate).rejects.toBeInstanceOf(Refusal);
    await expect(running.join('eve')).rejects.toThrow();
    expect(running.session.roster.everyone.size).toBe(0);
  });

  it('refuses a moderated user what cannot be watched', async () => {
    const { open, host, permit } = world();
    await expect((await open({ terminal: undefined })).session.gate).rejects.toThrow('need a terminal');
    expect(() => host.unmoderated(permit, 'forwarding')).toThrow('forwarding is not allowed');
  });

  it('refuses a reason beyond the limit', async () => {
    const { session } = await world().open({ reason: 'x'.repeat(3000) });
    await expect(session.gate).rejects.toMatchObject({ code: 'reason_too_long' });
  });
});

describe('a running session', () => {
  it('enforces modes, and audits each kind of refusal once', async () => {
    const { open, named } = world({ count: 0 });
    const { session, target, join } = await open();
    const [observer, moderator, peer] = [await join('a', 'observer'), await join('b', 'moderator'), await join('c')];
    for (const { seat } of [observer, observer, moderator]) expect(() => seat.input(Buffer.from('rm'))).toThrow('peer');
    for (const { seat } of [observer, peer]) expect(() => seat.terminate()).toThrow('moderator');
    peer.seat.input(Buffer.from('ls'));
    expect([target.input, session.state, named('session.action.refused').length]).toEqual(['ls', 'running', 4]);
    moderator.seat.terminate();
    expect(named('session.end')).toMatchObject([{ terminated_by: 'b', participants: ['olive', 'a', 'b', 'c'] }]);
  });

  it.each([
    ['loses the right to join', 'join_revoked', (w) => w.change(() => w.policy.barred.add('mod-a'))],
    ['has a login that expires', 'login_expired', (w) => w.clock.advance(3_601_000)],
  ])('ends when its moderator %s', async (_, code, happen) => {
    const w = world();
    const { owner, join } = await w.open();
    const moderator = await join('mod-a');
    happen(w);
    expect([moderator.last('ended'), owner.ended]).toMatchObject([{ code }, [{ code: 'moderator_left' }]]);
  });

  it('is held as soon as a role comes to require moderators', async () => {
    const { open, change, policy } = world({ count: 0, onLeave: 'pause' });
    const [shell, command] = [await open(), await open({ terminal: undefined })];
    change(() => Object.assign(policy, { count: 1 }));
    expect([shell.session.state, command.session.state]).toEqual(['paused', 'ended']);
  });

  it('takes a silent moderator to have left within 15 seconds, and keeps a silent observer', async () => {
    const { open, clock } = world({ onLeave: 'pause' });
    const { session, join } = await open();
    const [moderator, observer] = [await join('mod-a'), await join('eve', 'observer')];
    clock.advance(60_000);
    moderator.answering = observer.answering = false;
    clock.advance(10_000);
    expect(session.state).toBe('running');
    clock.advance(5000);
    expect([session.state, observer.last('ended')]).toEqual(['paused', undefined]);
  });

  it('takes no input from a peer whose own watcher has been silent for 15 seconds', async () => {
    const { open, clock } = world({ count: 0 });
    const { target, join } = await open();
    const [guardian, ward] = [await join('guardian', 'observer'), await join('ward', 'peer')];
    for (let second = 0; second < 30; second++) {
      clock.advance(1000);
      ward.seat.input(Buffer.from('a'));
    }
    guardian.answering = false;
    clock.advance(15_000);
    expect(() => ward.seat.input(Buffer.from('b'))).toThrow('discarded');
    expect(target.input).toBe('a'.repeat(30));
  });

  it('leaves no timer or listener behind, and ends once', async () => {
    const { open, clock, listeners, access, host, recording } = world({ presence: true });
    const { session, owner, join, print } = await open();
    (await join('mod-a')).verify();
    await settle();
    for (let n = 0; n < 12; n++) await join(`watcher-${n}`, 'observer');
    print(`\x1b[?1049h${'\x1b[Hx'.repeat(10_000)}`);
    await join('late', 'observer');
    access.abort(new Refusal('denied', 'locked', 'Locked.'));
    session.close();
    await host.closeAll(new Refusal('unavailable', 'stopping', 'Stopping.'));
    expect([clock.timers(), listeners.size, host.live.size, recording.finished]).toEqual([0, 0, 0, true]);
    expect(owner.ended).toMatchObject([{ code: 'locked' }]);
  });
});

describe('pacing', () => {
  const flood = `${'x'.repeat(50)}\r\n`.repeat(1000);

  it('skips a slow observer forward to a fresh screen, and never waits for them', async () => {
    const { open, clock } = world({ count: 0 });
    const { join, print } = await open();
    const observer = await join('eve', 'observer');
    observer.reading = false;
    for (let n = 0; n < 200; n++) expect(print(flood)).toBe(true);
    print('the end');
    expect(observer.bytes).toBeLessThan(400_000);
    observer.reading = true;
    clock.advance(3000);
    expect(observer.last('screen')).toMatchObject({ skipped: true });
    expect(observer.text).toContain('the end');
  });

  it('slows to a required moderator, who misses nothing', async () => {
    const { session, join, print } = await world().open();
    const moderator = await join('mod-a');
    moderator.reading = false;
    let sent = flood;
    while (print(flood)) sent += flood;
    let flowing = false;
    void session.flowing().then(() => {
      flowing = true;
    });
    await settle();
    expect(flowing).toBe(false);
    moderator.reading = true;
    moderator.acknowledge();
    await settle();
    expect([flowing, moderator.text === sent]).toEqual([true, true]);
  });

  it('removes a required moderator who answers but draws nothing for 15 seconds', async () => {
    const { open, clock } = world();
    const { session, join, print } = await open();
    const moderator = await join('mod-a');
    moderator.reading = false;
    print('unseen');
    clock.advance(14_000);
    expect(session.state).toBe('running');
    clock.advance(1000);
    expect([session.state, moderator.last('ended')]).toMatchObject(['ended', { code: 'stalled' }]);
  });

  it('gives every one of a crowd all the output', async () => {
    const { open, clock } = world({ count: 0 });
    const { join, print } = await open();
    const crowd = await Promise.all(Array.from({ length: 50 }, (_, n) => join(`watcher-${n}`, 'observer')));
    for (const letter of 'abcdef') {
      print(letter);
      clock.advance(30);
    }
    clock.advance(250);
    expect(new Set(crowd.map(({ text }) => text))).toEqual(new Set(['abcdef']));
  });
});

describe('presence', () => {
  it('counts after a first assertion, prompts at 30 seconds, records a miss at 45 and removes at 60', async () => {
    const { open, clock, named } = world({ presence: true, onLeave: 'pause' });
    const { session, join } = await open();
    const [moderator, observer] = [await join('mod-a'), await join('eve', 'observer')];
    expect([session.state, observer.last('presence')]).toEqual(['pending', undefined]);
    moderator.verify();
    await session.gate;
    clock.advance(29_999);
    expect(moderator.last('presence')).toMatchObject({ presence: { check: 'idle' } });
    clock.advance(1);
    expect(moderator.last('presence')).toMatchObject({ presence: { check: 'due', nextInMs: 15_000 } });
    clock.advance(15_000);
    expect(named('session.presence.missed')).toMatchObject([{ user: 'mod-a' }]);
    clock.advance(14_999);
    expect(session.state).toBe('running');
    clock.advance(1);
    expect([session.state, moderator.last('ended')]).toMatchObject(['paused', { code: 'presence_timeout' }]);
  });
});

describe("the owner's screen", () => {
  it('is as it was after a pause in a full-screen program', async () => {
    const { owner, join, print } = await world({ onLeave: 'pause' }).open();
    const moderator = await join('mod-a');
    print('$ vi\r\n\x1b[?1049h\x1b[H\x1b[1mtitle\x1b[m\x1b[2;11r\x1b[12Hstatus\x1b[5;7H\x1b[32m');
    const before = owner.screen.snapshot();
    moderator.seat.leave();
    expect(textOf(owner.screen)).toMatch(/^Session paused/);
    await join('mod-b');
    expect(owner.screen.snapshot()).toBe(before);
  });

  it('has its prompt again after a notice', async () => {
    const { owner, join, print } = await world({ count: 0 }).open();
    print('one\r\n$ half typed\b\b');
    await join('eve\x1b[2J', 'observer');
    print('X');
    expect(textOf(owner.screen)).toBe('one\neve\\x1b[2J joined as observer.\n$ half typXd');
  });
});

describe('recording', () => {
  it('marks joins, leaves and pauses', async () => {
    const { open, recording } = world({ onLeave: 'pause' });
    const { join, print } = await open();
    const moderator = await join('mod-a');
    print('hello');
    moderator.seat.leave();
    await join('mod-b');
    expect(recording).toMatchObject({
      text: 'hello',
      markers: ['mod-a joined as moderator', 'mod-a left', 'paused', 'mod-b joined as moderator', 'resumed'],
    });
  });

  it.each([
    ['strict', 'ended'],
    ['best_effort', 'running'],
  ] as const)('that fails under %s leaves the session %s, and says so', async (mode, state) => {
    const { open, faults, recording, named } = world({ count: 0 });
    const midway = await open({ recording: mode });
    recording.fail(new Error('the disk is full'));
    faults.recording = true;
    const atStart = await open({ recording: mode });
    expect([midway.session.state, atStart.session.state]).toEqual([state, state]);
    expect(named('session.recording.failed')).toHaveLength(2);
    expect(named('session.start')).toHaveLength(mode === 'strict' ? 1 : 2);
  });

  it('names no size that a player could not hold', async () => {
    const { open, recording } = world({ count: 0 });
    const { session } = await open({ terminal: { cols: 65_535, rows: 20, term: 'xterm' } });
    session.resize({ cols: 80, rows: 65_535 });
    expect(recording.sizes).toEqual([
      [1000, 20],
      [80, 500],
    ]);
  });
});

it('lets no input reach the target while the requirement is unmet, in any order of events', async () => {
  const person = fc.constantFrom('mod-a', 'mod-b', 'mod-c', 'olive', 'eve');
  const step = fc.oneof(
    { weight: 3, arbitrary: fc.record({ join: person, mode: fc.constantFrom('moderator', 'moderator', 'observer') }) },
    { weight: 3, arbitrary: fc.record({ verify: fc.nat() }) },
    fc.record({ leave: fc.nat() }),
    fc.record({ freeze: fc.nat() }),
    fc.record({ bar: person }),
    { weight: 2, arbitrary: fc.record({ wait: fc.integer({ min: 1, max: 40_000 }) }) },
  );
  const rules = fc.record({
    count: fc.integer({ min: 1, max: 2 }),
    onLeave: fc.constantFrom('pause', 'terminate'),
    presence: fc.boolean(),
  });
  let delivered = 0;

  await property(
    fc.asyncProperty(rules, fc.array(step, { minLength: 10, maxLength: 40 }), async (rule, steps) => {
      const { open, clock, change, policy } = world(rule);
      const { session, target, join } = await open();
      const peer = await join('pat', 'peer');
      // The model keeps its own account of who is there, from the rules and not from the session.
      const seats = [];
      const stillThere = ({ user, left, provedAt, frozenAt }) =>
        !left &&
        !policy.barred.has(user) &&
        clock.now() - frozenAt < 15_000 &&
        (!rule.presence || clock.now() - provedAt < 60_000);

      for (const next of steps) {
        const seat = seats[(next.verify ?? next.leave ?? next.freeze ?? 0) % seats.length];
        if ('join' in next) {
          const client = await join(next.join, next.mode).catch(() => undefined);
          if (client) seats.push({ client, user: next.join, mode: next.mode, provedAt: 0, frozenAt: Infinity });
        } else if ('wait' in next) clock.advance(next.wait);
        else if ('bar' in next) change(() => policy.barred.add(next.bar));
        else if (seat && 'leave' in next) {
          seat.left = true;
          seat.client.seat.leave();
        } else if (seat && 'freeze' in next) {
          seat.frozenAt = Math.min(seat.frozenAt, clock.now());
          seat.client.answering = false;
        } else if (seat) {
          seat.provedAt = clock.now();
          seat.client.verify();
        }
        await settle();

        const counted = seats.filter(
          (one) => one.mode === 'moderator' && one.user.startsWith('mod') && stillThere(one),
        );
        const met = new Set(counted.map(({ user }) => user)).size >= rule.count;
        expect(target.input).toBe('');
        peer.seat.input(Buffer.from('x'));
        if (!met) expect([target.input, session.state === 'running']).toEqual(['', false]);
        delivered += target.input.length;
        target.input = '';
      }
      session.close();
      expect(clock.timers()).toBe(0);
    }),
  );
  expect(delivered).toBeGreaterThan(500);
});
