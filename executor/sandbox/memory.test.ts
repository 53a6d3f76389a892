import assert from 'node:assert/strict';
import { release } from 'node:os';
import { test } from 'node:test';
import fc from 'fast-check';
import { loadPaging } from '../../system/paging.ts';
import { GuestMemory, PAGE_BYTES } from './memory.ts';

const [major, minor] = release().split('.').map(Number);
const ways = {
  'with no help from the kernel': { paging: null },
  'by written pages': { paging: loadPaging(), skip: major * 100 + minor < 607 && 'needs Linux 6.7' },
};
for (const [way, { paging, skip }] of Object.entries(ways)) {
  test(`whatever is written wherever, a restore ${way} gives back every byte`, { skip }, () => {
    // Even strides make patterns that repeat, which must not pass for zero ones.
    const write = fc.record({
      at: fc.nat(),
      stride: fc.constantFrom(1, 64, 4_096, 8_192, 5_000),
      count: fc.oneof(fc.constant(1), fc.nat(200)),
    });
    const writes = fc.array(write, { maxLength: 3 });
    const property = fc.property(writes, fc.array(fc.tuple(fc.nat(1), writes), { maxLength: 8 }), (initial, calls) => {
      const memory = new GuestMemory(new WebAssembly.Memory({ initial: 4 }), paging);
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

  test(`memories that share an image are restored ${way}, and never see each other`, { skip }, () => {
    assert.notEqual(paging, undefined);
    const write = fc.tuple(fc.nat(), fc.constantFrom(1, 4_096, 8_192, 5_000), fc.nat(700), fc.constantFrom(0, 7, 9));
    const apply = ({ bytes }, list) => {
      for (const [at, stride, count, value] of list)
        for (let step = 0; step < count; step++) bytes[(at + step * stride) % bytes.length] = value;
    };
    const call = fc.tuple(fc.nat(1), fc.array(write, { maxLength: 3 }), fc.constantFrom(1, 1, 1, 510, 511));
    const calls = fc.array(call, { maxLength: 5 });
    const property = fc.property(
      fc.constantFrom(1, 80),
      fc.array(write, { maxLength: 3 }),
      calls,
      (pages, initial, all) => {
        let image;
        const [memory, other] = [0, 1].map(() => {
          const made = new GuestMemory(new WebAssembly.Memory({ initial: pages }), paging);
          apply(made, initial);
          image = made.capture(image);
          made.share(image);
          return made;
        });
        image.closeFile();
        const before = Buffer.alloc(pages * PAGE_BYTES);
        apply({ bytes: before }, initial);
        for (const [more, list, restores] of all) {
          memory.grow(more);
          apply(memory, list);
          assert.ok(other.bytes.equals(before));
          for (let count = 0; count < (paging ? restores : 1); count++) memory.restore(image);
          assert.ok(memory.bytes.equals(Buffer.concat([before], memory.bytes.length)));
        }
      },
    );
    fc.assert(property, { seed: 19, numRuns: 40 });
  });
}

test('a write just before written pages are given back is undone too', () => {
  for (const contentBytes of [10, 200_000]) {
    const memory = new GuestMemory(new WebAssembly.Memory({ initial: 8 }));
    memory.bytes.fill(5, 0, contentBytes);
    const image = memory.capture();
    memory.share(image);
    image.closeFile();
    for (let count = 0; count < 1_100; count++) {
      [memory.bytes[3], memory.bytes[300_000]] = [1, 1];
      memory.restore(image);
      assert.deepEqual([memory.bytes[3], memory.bytes[300_000]], [5, 0]);
    }
  }
});
