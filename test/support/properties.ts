import fc from 'fast-check';

/** Seeded and quick, unless FUZZ_SECONDS is set: then each property runs that long, from a new seed. */
export function property<Values>(rule: fc.IRawProperty<Values>, numRuns = 300) {
  const seconds = Number(process.env.FUZZ_SECONDS);
  const settings = seconds
    ? { numRuns: Number.MAX_SAFE_INTEGER, interruptAfterTimeLimit: seconds * 1000 }
    : { numRuns, seed: 20_301 };
  return fc.assert(rule, settings);
}

/** A valid message with some bytes changed, and perhaps cut short. It reaches deeper than random bytes do. */
export function mutated(samples: readonly Buffer[]): fc.Arbitrary<Buffer> {
  const edits = fc.array(fc.tuple(fc.nat(), fc.integer({ min: 0, max: 255 })), { maxLength: 4 });
  return fc.tuple(fc.constantFrom(...samples), edits, fc.option(fc.nat())).map(([sample, changes, cut]) => {
    const bytes = Buffer.from(sample);
    for (const [at, value] of changes) bytes[at % bytes.length] = value;
    return cut === null ? bytes : bytes.subarray(0, 1 + (cut % bytes.length));
  });
}
