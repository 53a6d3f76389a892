import type * as uws from 'uWebSockets.js';
import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { messageOf } from '../../config/errors.ts';
import { writeWhole } from '../../config/files.ts';
import { MAX_HEADER_BYTES } from '../../config/limits.ts';
import { sha256 } from '../../sync/formats.ts';
import { lowerGlibcRequirement } from './glibc.ts';
import { mendHttp } from './mends.ts';

export type Uws = typeof uws & {
  /** Whether it has the changes of `mends.ts`. */
  mended: boolean;
};

const require = createRequire(import.meta.url);

function loadFile(file: string, mended: boolean): Uws {
  const library = require(file);
  // Leaves out the header that names the library.
  library._cfg?.('silent');
  return Object.assign(library, { mended });
}

async function loadCopy(dataDir: string, bytes: Buffer, mended: boolean): Promise<Uws> {
  const copy = join(dataDir, 'native', `uws-${sha256(bytes).slice(0, 16)}.node`);
  if (!(await readFile(copy).catch(() => undefined))?.equals(bytes)) await writeWhole(copy, bytes);
  return loadFile(copy, mended);
}

/** Throws if no binary loads here. A changed copy is kept under `dataDir`. Without `mend`, it acts as other builds do. */
export async function loadUws(dataDir: string, mend = true): Promise<Uws> {
  process.env.UWS_HTTP_MAX_HEADERS_SIZE = String(MAX_HEADER_BYTES);
  const name = `uws_${process.platform}_${process.arch}_${process.versions.modules}.node`;
  const shipped = join(dirname(require.resolve('uWebSockets.js')), name);
  const original = await readFile(shipped);
  const mended = mend ? mendHttp(original) : undefined;
  // A data folder may forbid running code.
  const loaded = mended && (await loadCopy(dataDir, lowerGlibcRequirement(mended), true).catch(() => undefined));
  if (loaded) return loaded;
  try {
    return loadFile(shipped, false);
  } catch (error) {
    if (!messageOf(error).includes('GLIBC_2.38')) throw error;
  }
  return loadCopy(dataDir, lowerGlibcRequirement(original), false);
}
