import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { readdir, readFile, rm, stat, utimes } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { deserialize, serialize } from 'node:v8';
import { crc32 } from 'node:zlib';
import { writeWhole } from '../../../config/files.ts';
import { PREPARED_UNUSED_MS } from '../../../config/limits.ts';
import { modulePath, VERSION } from '../../../config/package.ts';
import type { Prepared } from '../prepared.ts';

export function encodePrepared(prepared: Prepared): Buffer {
  const body = serialize(prepared);
  const checksum = Buffer.alloc(4);
  checksum.writeUInt32BE(crc32(body));
  return Buffer.concat([checksum, body]);
}

export function decodePrepared(encoded: Uint8Array): Prepared {
  const body = encoded.subarray(4);
  if (Buffer.from(encoded.subarray(0, 4)).readUInt32BE() !== crc32(body)) throw new Error('damaged cache entry');
  return deserialize(body);
}

/** Differs whenever the code that prepares components does, so no entry outlives the rewriter that made it. */
function codeVersion(salt: string): string {
  const sandbox = dirname(modulePath('executor/sandbox/pool'));
  const hash = createHash('sha256').update(VERSION + salt);
  for (const folder of ['wasm', 'component', 'prepare']) {
    for (const name of readdirSync(join(sandbox, folder)).sort())
      hash.update(readFileSync(join(sandbox, folder, name)));
  }
  return hash.digest('hex').slice(0, 12);
}

/** Prepared components on disk. Any entry may be missing or damaged; it is then made again. */
export class PreparedCache {
  readonly #folder: string;
  readonly #version: string;

  constructor(folder: string, salt: string) {
    this.#folder = folder;
    this.#version = codeVersion(salt);
  }

  async read(hash: string): Promise<Prepared | undefined> {
    const file = join(this.#folder, `${hash}.${this.#version}`);
    try {
      const prepared = decodePrepared(await readFile(file));
      utimes(file, new Date(), new Date()).catch(() => {});
      return prepared;
    } catch {
      return undefined;
    }
  }

  async write(hash: string, encoded: Uint8Array): Promise<void> {
    await writeWhole(join(this.#folder, `${hash}.${this.#version}`), encoded);
    for (const name of await readdir(this.#folder)) {
      const file = join(this.#folder, name);
      const info = await stat(file).catch(() => undefined);
      if (info && info.mtimeMs < Date.now() - PREPARED_UNUSED_MS) await rm(file, { force: true });
    }
  }
}
