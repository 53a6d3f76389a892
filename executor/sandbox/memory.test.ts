import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { GuestMemory, PAGE_BYTES } from './memory.ts';

test('whatever is written wherever, a restore gives back every byte', () => {
  // Even strides make patterns that repeat, which must not pass for zero ones.
  const write = fc.record({
    at: fc.nat(),
    stride: fc.constantFrom(1, 64, 4_096, 8_192, 5_000),
    count: fc.oneof(fc.constant(1), fc.nat(200)),
  });
  const writes = fc.array(write, { maxLength: 3 });
  const property = fc.property(writes, fc.array(fc.tuple(fc.nat(1), writes), { maxLength: 8 }), (initial, calls) => {
    const memory = new GuestMemory(new WebAssembly.Memory({ initial: 4 }));
    const apply = (list) => {
      for (const { at, stride, count } of list)
        for (let step = 0; step < count; step++) memory.bytes[(at + step * stride) % memory.bytes.length] = 7;
    };
    apply(initial);
    const [before, image] = [Buffer.from(memory.bytes), memory.capture()];
    for (const [pages, list] of calls) {
      memory.grow(pages);
      apply(list);
      memory.restore(image);
      assert.ok(memory.bytes.equals(Buffer.concat([before], memory.bytes.length)));
      assert.equal(memory.pages * PAGE_BYTES, before.length);
    }
  });
  fc.assert(property, { seed: 18, numRuns: 400 });
});
