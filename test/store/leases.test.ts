import { describe, expect, test } from 'vitest';
import { systemClock } from '../../session/clock.js';
import { Refusal } from '../../session/refusal.js';
import { LEASE_MS, RENEW_EVERY_MS } from '../../src/store/membership.js';
import type { Store } from '../../src/store/store.js';
import { fakeClock } from '../support/fake-clock.js';
import { temporaryLeases, temporaryStore } from '../support/store.js';

/** Instances that share one store, each over a link that can be cut, on a clock that the test moves. */
async function cluster(clock: ReturnType<typeof fakeClock> | typeof systemClock = fakeClock()) {
  const store = await temporaryStore();
  const underWay = new Set<Promise<unknown>>();
  async function join() {
    const link = { cut: false };
    const through =
      (method: string) =>
      (...args: unknown[]) => {
        if (link.cut) return Promise.reject(new Refusal('unavailable', 'store_unavailable', 'The link is cut.'));
        const call = store[method](...args).finally(() => underWay.delete(call));
        underWay.add(call);
        return call;
      };
    const view: Store = { ...store, shared: true, get: through('get'), commit: through('commit') };
    return Object.assign(await temporaryLeases(view, clock), { link });
  }
  async function pass(ms: number) {
    for (let passed = 0; passed < ms; passed += RENEW_EVERY_MS) {
      (clock as ReturnType<typeof fakeClock>).advance(RENEW_EVERY_MS);
      do await Promise.all(underWay).then(() => new Promise(setImmediate));
      while (underWay.size > 0);
    }
  }
  return { store, join, pass };
}

describe('a lone instance', () => {
  test('takes every other id for gone, and counts slots', async () => {
    const leases = await temporaryLeases(await temporaryStore());
    expect([leases.isGone('earlier'), leases.isGone(leases.self)]).toEqual([true, false]);
    const taken = await Promise.all([1, 2, 3].map(() => leases.takeSlot('alice', 2)));
    expect(taken.map(Boolean)).toEqual([true, true, false]);
    taken[0]!();
    taken[0]!();
    expect([await leases.takeSlot('alice', 2), await leases.takeSlot('alice', 2)].map(Boolean)).toEqual([true, false]);
  });

  test('runs exclusive work in arrival order, past a failure, and never runs work that gave up waiting', async () => {
    const clock = fakeClock();
    const leases = await temporaryLeases(await temporaryStore(), clock);
    const order: string[] = [];
    let fail: (error: Error) => void;
    const first = leases.exclusive('x', () => new Promise((_, reject) => (fail = reject)));
    const impatient = leases.exclusive('x', async () => order.push('impatient'), 100);
    const rest = ['a', 'b'].map((name) => leases.exclusive('x', async () => order.push(name)));
    await new Promise(setImmediate);
    clock.advance(100);
    await expect(impatient).rejects.toMatchObject({ code: 'busy' });
    fail!(new Error('failed'));
    await expect(first).rejects.toThrow('failed');
    await Promise.all(rest);
    expect(order).toEqual(['a', 'b']);
  });
});

describe('several instances', () => {
  test('one that stops renewing is gone after its lease, and its slots are free; they return if it does', async () => {
    const { join, pass } = await cluster();
    const [a, b] = [await join(), await join()];
    const gone: string[] = [];
    b.onGone((id) => gone.push(id));
    await a.takeSlot('alice', 1);
    a.link.cut = true;
    await pass(LEASE_MS - RENEW_EVERY_MS);
    expect([b.isGone(a.self), await b.takeSlot('alice', 1), b.instances().length]).toEqual([false, undefined, 2]);
    await pass(2 * RENEW_EVERY_MS);
    expect([b.isGone(a.self), gone, b.instances().length]).toEqual([true, [a.self], 1]);
    (await b.takeSlot('alice', 1))!();

    a.link.cut = false;
    await pass(RENEW_EVERY_MS);
    expect([b.isGone(a.self), await b.takeSlot('alice', 1)]).toEqual([false, undefined]);
  });

  test('after an outage of the store each has a whole lease to renew, and what was freed meanwhile is free', async () => {
    const { join, pass } = await cluster();
    const [a, b] = [await join(), await join()];
    const free = await a.takeSlot('alice', 1);
    a.link.cut = b.link.cut = true;
    free!();
    await expect(a.takeSlot('bob', 1)).rejects.toMatchObject({ kind: 'unavailable' });
    await pass(5 * LEASE_MS);
    b.link.cut = false;
    await pass(LEASE_MS - RENEW_EVERY_MS);
    expect(b.isGone(a.self)).toBe(false);
    a.link.cut = false;
    await pass(2 * LEASE_MS);
    expect([b.isGone(a.self), a.isGone(b.self)]).toEqual([false, false]);
    expect(await b.takeSlot('alice', 1)).toBeDefined();
  });

  test('one that closes is gone at once, and an unknown one once the store has been asked', async () => {
    const { join } = await cluster();
    const [a, b] = [await join(), await join()];
    await a.close();
    expect([b.isGone(a.self), b.isGone('unknown')]).toEqual([true, false]);
    expect(await new Promise((resolve) => b.onGone(resolve))).toBe('unknown');
    expect(b.isGone('unknown')).toBe(true);
  });

  test('exclusive work never overlaps, a busy instance does not starve another, and nothing is left', async () => {
    const { join, store } = await cluster(systemClock);
    const [a, b] = [await join(), await join()];
    const order: string[] = [];
    let inside = 0;
    const work = (name: string) => async () => {
      expect(++inside).toBe(1);
      await store.commit([{ op: 'put', key: 'work', value: name }]);
      order.push(name);
      inside--;
    };
    const busy = Array.from({ length: 30 }, () => a.exclusive('x', work('a')));
    await busy[0];
    await Promise.all([b.exclusive('x', work('b')), ...busy]);
    expect(order.indexOf('b')).toBeLessThan(30);
    await expect.poll(() => store.list('leases/slots/')).toEqual([]);
  });
});
