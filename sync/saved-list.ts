import { readFile } from 'node:fs/promises';
import { codeOf, messageOf } from '../config/errors.ts';
import { writeWhole } from '../config/files.ts';
import { decodeRecord, encodeRecord, FORMAT, type Pointer } from './formats.ts';

export type Live = Pick<Pointer, 'domain' | 'release' | 'at'>;

interface Saved {
  format: typeof FORMAT;
  domains: Live[];
}

/** What a process serves, on disk, so as to serve it after a restart without JetStream. */
export class SavedList {
  isOutdated = false;
  readonly #file: string;
  readonly #served: () => Live[];
  #saving: Promise<string | undefined> = Promise.resolve(undefined);

  constructor(file: string, served: () => Live[]) {
    this.#file = file;
    this.#served = served;
  }

  async read(): Promise<Live[]> {
    const bytes = await readFile(this.#file).catch((error) =>
      codeOf(error) === 'ENOENT' ? undefined : Promise.reject(error),
    );
    return bytes ? decodeRecord<Saved>(bytes, this.#file).domains : [];
  }

  /** Writes it if it is outdated. Resolves with what went wrong, if anything. */
  save(): Promise<string | undefined> {
    this.#saving = this.#saving.then(async () => {
      if (!this.isOutdated) return undefined;
      this.isOutdated = false;
      try {
        await writeWhole(this.#file, encodeRecord<Saved>({ format: FORMAT, domains: this.#served() }), {
          durable: true,
        });
        return undefined;
      } catch (error) {
        this.isOutdated = true;
        return `cannot save the list of served releases: ${messageOf(error)}`;
      }
    });
    return this.#saving;
  }
}
