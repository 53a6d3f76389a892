import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { UserError } from '../config/errors.ts';
import { scratch } from '../test/support/processes.ts';
import { dataOf, encodeBackup, verifyBackup } from './backup-file.ts';

const file = join(scratch(), 'backup');
const streams = fc.array(
  fc.record({ name: fc.string(), chunks: fc.array(fc.uint8Array({ minLength: 1 }), { maxLength: 4 }) }),
  { maxLength: 3 },
);
const encoded = async (all) =>
  Buffer.concat(
    await Array.fromAsync(
      encodeBackup(all.flatMap(({ name, chunks }) => [{ format: 1, config: { name }, state: {} }, ...chunks])),
    ),
  );
const check = (property) => fc.assert(property, { seed: 13, numRuns: 200 });

test('a backup reads back as it was written', () =>
  check(
    fc.asyncProperty(streams, async (all) => {
      writeFileSync(file, await encoded(all));
      const read = (await verifyBackup(file)).streams.map(async (it) => [
        it.config.name,
        Buffer.concat(await Array.fromAsync(dataOf(file, it))),
      ]);
      assert.deepEqual(
        await Promise.all(read),
        all.map(({ name, chunks }) => [name, Buffer.concat(chunks)]),
      );
    }),
  ));

test('any changed byte and any cut is refused, with a message', () =>
  check(
    fc.asyncProperty(streams, fc.nat(), fc.nat(255), async (all, position, change) => {
      const bytes = await encoded(all);
      const at = position % bytes.length;
      bytes[at] ^= change;
      writeFileSync(file, change % 4 === 0 ? bytes.subarray(0, at) : bytes);
      await assert.rejects(verifyBackup(file), UserError);
    }),
  ));

test('a later format is named', async () => {
  writeFileSync(file, (await encoded([])).toString('latin1').replace('"format":1', '"format":2'), 'latin1');
  await assert.rejects(verifyBackup(file), /has format 2, but this Maki reads format 1/);
});
