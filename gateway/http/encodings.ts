import type { Transform } from 'node:stream';
import { promisify } from 'node:util';
import zlib from 'node:zlib';
import { LRUCache } from 'lru-cache';
import Negotiator from 'negotiator';
import { MAX_COMPRESSIONS } from '../../config/limits.ts';

export type Encoding = 'br' | 'zstd' | 'gzip';

/** Below this, the header costs about what compression saves. */
export const MIN_COMPRESSED_BYTES = 256;

const PREFERRED = ['br', 'zstd', 'gzip', 'identity'];
const COMPRESSIBLE =
  /^(?:text\/(?!event-stream)|font\/(?:ttf|otf)|image\/(?:bmp|x-icon|vnd\.microsoft\.icon)|application\/(?:wasm|javascript|json|x-ndjson|xml|toml|yaml)|[^;]*\+(?:json|xml))/i;
const { constants } = zlib;

export function isCompressible(mimeType: string): boolean {
  return COMPRESSIBLE.test(mimeType);
}

const choices = new LRUCache<string, Encoding | 'identity'>({
  maxSize: 100_000,
  sizeCalculation: (_, header) => header.length + 1,
});

export function chooseEncoding(acceptEncoding: string | undefined): Encoding | undefined {
  if (!acceptEncoding) return undefined;
  let choice = choices.get(acceptEncoding);
  if (!choice) {
    const negotiator = new Negotiator({ headers: { 'accept-encoding': acceptEncoding } });
    // The typings lack the option that breaks ties by our order.
    const choose = negotiator.encoding as (offered: string[], options: object) => Encoding | 'identity' | undefined;
    choice = choose.call(negotiator, PREFERRED, { preferred: PREFERRED }) ?? 'identity';
    choices.set(acceptEncoding, choice);
  }
  return choice === 'identity' ? undefined : choice;
}

/** `thorough` is for content that is compressed once and sent often. */
function optionsFor(encoding: Encoding, thorough: boolean): object {
  if (encoding === 'gzip') return { level: thorough ? 9 : 4 };
  if (encoding === 'zstd') return { params: { [constants.ZSTD_c_compressionLevel]: thorough ? 9 : 2 } };
  return {
    params: { [constants.BROTLI_PARAM_QUALITY]: thorough ? 7 : 3, [constants.BROTLI_PARAM_LGWIN]: thorough ? 22 : 18 },
  };
}

const WHOLE = { br: promisify(zlib.brotliCompress), zstd: promisify(zlib.zstdCompress), gzip: promisify(zlib.gzip) };
let running = 0;

export function canCompress(): boolean {
  return running < MAX_COMPRESSIONS;
}

/** Runs in the thread pool. */
export async function compress(bytes: Uint8Array, encoding: Encoding, thorough: boolean): Promise<Buffer> {
  running++;
  try {
    return await WHOLE[encoding](bytes, optionsFor(encoding, thorough));
  } finally {
    running--;
  }
}

/** Each write comes out whole, so that what a guest streams is not held back. The caller ends or destroys it. */
export function createCompressor(encoding: Encoding): Transform {
  const [create, flush] = (
    {
      br: [zlib.createBrotliCompress, constants.BROTLI_OPERATION_FLUSH],
      zstd: [zlib.createZstdCompress, constants.ZSTD_e_flush],
      gzip: [zlib.createGzip, constants.Z_SYNC_FLUSH],
    } as const
  )[encoding];
  running++;
  return create({ ...optionsFor(encoding, false), flush }).once('close', () => running--);
}
