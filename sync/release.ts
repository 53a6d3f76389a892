import { compileGlob } from '../config/glob.ts';
import { KIB } from '../config/limits.ts';
import {
  type Blob,
  decodeRecord,
  type Manifest,
  type PublishedFunction,
  type PublishedTransform,
  shortId,
} from './formats.ts';

/** A manifest, indexed for serving. */
export class Release {
  readonly id: string;
  readonly manifest: Omit<Manifest, 'files'>;
  readonly files = new Map<string, Blob>();
  readonly #globs: ((path: string) => boolean)[];

  constructor(id: string, bytes: Uint8Array) {
    const { files, ...manifest } = decodeRecord<Manifest>(bytes, `release ${shortId(id)}`);
    this.id = id;
    this.manifest = manifest;
    for (const [path, hash, size] of files) this.files.set(path, { hash, size });
    this.#globs = manifest.transforms.map(({ files: glob }) => compileGlob(glob));
  }

  /** The positions of the transforms that a stored file goes through, in order. */
  transformsOf(path: string, size: number): number[] {
    return this.manifest.transforms.flatMap(({ maxFileSizeKb = Infinity }, index) =>
      size <= maxFileSizeKb * KIB && this.#globs[index](path) ? [index] : [],
    );
  }

  components(): (PublishedFunction | PublishedTransform)[] {
    return [...this.manifest.functions, ...this.manifest.transforms];
  }

  envIds(): string[] {
    return this.components().flatMap(({ env }) => env ?? []);
  }

  /** Every blob that the release needs, its manifest included. */
  hashes(): string[] {
    return [this.id, ...this.files.values().map(({ hash }) => hash)];
  }
}
