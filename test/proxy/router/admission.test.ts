import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createAdmission } from '../../../proxy/router/admission.js';
import { property } from '../../support/properties.js';

test('at the total limit, the oldest connection of the busiest address goes', () => {
  const admission = createAdmission({ perAddress: 3, total: 4 });
  const evicted = [];
  for (const name of ['a1', 'b1', 'b2', 'b3', 'c1', 'c2']) admission.enter(name[0], () => evicted.push(name));
  expect(evicted).toEqual(['b1', 'b2']);
});

test('in any order of arrivals and departures, both limits hold and the newest is never the one to go', () => {
  const steps = fc.array(fc.oneof(fc.constantFrom('a', 'b', 'c', 'd'), fc.nat()), { maxLength: 60 });
  property(
    fc.property(steps, (script) => {
      const admission = createAdmission({ perAddress: 3, total: 7 });
      const inside = new Set<{ source: string }>();
      const leavers = [];
      for (const step of script) {
        if (typeof step === 'number') leavers[step % leavers.length]?.();
        else {
          const connection = { source: step };
          inside.add(connection);
          const leave = admission.enter(step, () => inside.delete(connection));
          leavers.push(() => {
            inside.delete(connection);
            leave();
          });
          expect(inside.has(connection)).toBe(true);
          expect([...inside].filter(({ source }) => source === step).length).toBeLessThanOrEqual(3);
        }
        expect(admission.size()).toBe(inside.size);
        expect(inside.size).toBeLessThanOrEqual(7);
      }
    }),
  );
});
