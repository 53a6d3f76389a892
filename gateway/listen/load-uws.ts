import type * as uws from 'uWebSockets.js';
import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { messageOf } from '../../config/errors.ts';
import { writeWhole } from '../../config/files.ts';
import { MAX_HEADER_BYTES } from '../../config/limits.ts';
import { sha256 } from '../../sync/formats.ts';
import { lowerGlibcRequirement } from './glibc.ts';

export type Uws = typeof uws;

const require = createRequire(import.meta.url);

/** Throws if no binary loads here. A copy that is mended for an older glibc is kept under `dataDir`. */
export async function loadUws(dataDir: string): Promise<Uws> {
  process.env.UWS_HTTP_MAX_HEADERS_SIZE = String(MAX_HEADER_BYTES);
  const name = `uws_${process.platform}_${process.arch}_${process.versions.modules}.node`;
  const shipped = join(dirname(require.resolve('uWebSockets.js')), name);
  try {
    return require(shipped);
  } catch (error) {
    if (!messageOf(error).includes('GLIBC_2.38')) throw error;
  }
  const mended = lowerGlibcRequirement(await readFile(shipped));
  const copy = join(dataDir, 'native', `uws-${sha256(mended).slice(0, 16)}.node`);
  if (!(await readFile(copy).catch(() => undefined))?.equals(mended)) await writeWhole(copy, mended);
  return require(copy);
}
