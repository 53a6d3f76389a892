import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ROOT } from '../../test/support/paths.ts';
import { lowerGlibcRequirement } from './glibc.ts';

const original = readFileSync(join(ROOT, 'node_modules/uWebSockets.js/uws_linux_x64_137.node'));

test('the mended copy differs in a few bytes, and no longer asks for glibc 2.38', () => {
  const mended = lowerGlibcRequirement(original);
  const changed = mended.reduce((count, byte, at) => count + Number(byte !== original[at]), 0);
  assert.ok(mended.length === original.length && changed > 3 && changed <= 20, `${changed} bytes changed`);
  assert.throws(() => lowerGlibcRequirement(mended), /does not ask for GLIBC_2.38/);
});

test('a file that needs anything else from 2.38 is left alone', () => {
  const other = Buffer.from(original);
  other.write('__isoc23_fscanf', other.indexOf('__isoc23_sscanf'));
  assert.throws(() => lowerGlibcRequirement(other), /needs __isoc23_fscanf/);
  assert.throws(() => lowerGlibcRequirement(Buffer.alloc(100)), /not a 64-bit/);
});
