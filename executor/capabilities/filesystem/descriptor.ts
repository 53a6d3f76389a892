import { createHash } from 'node:crypto';
import { MAX_PATH_LENGTH, MAX_READ_BYTES } from '../../../config/limits.ts';
import { GuestError } from '../../sandbox/failure.ts';
import { type GuestCall, Resource } from '../guest-call.ts';
import { InputStream, NO_BYTES } from '../io/streams.ts';
import { FileSource } from './file-source.ts';
import { ReadOnlyDescriptor } from './read-only.ts';
import type { FileView, ViewFile } from './view.ts';
import { provideFiles } from './view.ts';

type Flags = Record<string, boolean>;
type EntryType = 'regular-file' | 'directory';

interface MetadataHash {
  lower: bigint;
  upper: bigint;
}

interface Stat {
  type: EntryType;
  linkCount: bigint;
  size: bigint;
}

const child = (folder: string, name: string): string => (folder === '/' ? `/${name}` : `${folder}/${name}`);

function statOf(file: ViewFile | undefined): Stat {
  return { type: file ? 'regular-file' : 'directory', linkCount: 1n, size: BigInt(file?.size ?? 0) };
}

function hashOf(path: string): MetadataHash {
  const digest = createHash('sha256').update(path).digest();
  return { lower: digest.readBigUInt64LE(0), upper: digest.readBigUInt64LE(8) };
}

/** Walks `relative` from `base`, which it may not leave. Returns the path of an entry that exists. */
export function resolve(files: FileView, base: string, relative: string): string {
  if (relative.length > MAX_PATH_LENGTH) throw new GuestError('name-too-long');
  if (relative.startsWith('/')) throw new GuestError('not-permitted');
  if (relative === '') throw new GuestError('no-entry');
  let path = base;
  for (const name of relative.split('/')) {
    if (files.file(path)) throw new GuestError('not-directory');
    if (name === '..') {
      if (path === base) throw new GuestError('not-permitted');
      path = path.slice(0, path.lastIndexOf('/')) || '/';
    } else if (name !== '.' && name !== '') {
      path = child(path, name);
      if (!files.file(path) && !files.list(path)) throw new GuestError('no-entry');
    }
  }
  return path;
}

export class DirectoryEntryStream extends Resource {
  readonly #path: string;
  #next = 0;

  constructor(call: GuestCall, path: string) {
    super(call);
    this.#path = path;
  }

  readDirectoryEntry(): { type: EntryType; name: string } | undefined {
    const files = this.call.granted(provideFiles);
    const name = files.list(this.#path)?.[this.#next++];
    return name === undefined ? undefined : { type: statOf(files.file(child(this.#path, name))).type, name };
  }
}

export class Descriptor extends ReadOnlyDescriptor {
  readonly #path: string;
  readonly #file: ViewFile | undefined;

  constructor(call: GuestCall, path: string) {
    super(call);
    this.#path = path;
    this.#file = call.granted(provideFiles).file(path);
  }

  readViaStream(offset: bigint): InputStream {
    return new InputStream(this.call, new FileSource(this.call, this.#asFile(), Number(offset)));
  }

  async read(length: bigint, offset: bigint): Promise<[Uint8Array, boolean]> {
    const file = this.#asFile();
    const count = Math.min(Number(length), MAX_READ_BYTES, file.size - Number(offset));
    if (count <= 0) return [NO_BYTES, offset >= file.size];
    try {
      return [await this.call.granted(provideFiles).read(file, Number(offset), count), false];
    } catch {
      this.call.varied = true;
      throw new GuestError('io');
    }
  }

  readDirectory(): DirectoryEntryStream {
    if (this.#file) throw new GuestError('not-directory');
    return new DirectoryEntryStream(this.call, this.#path);
  }

  openAt(_pathFlags: Flags, relative: string, open: Flags, access: Flags): Descriptor {
    if (open.create || open.truncate || access.write || access.mutateDirectory) throw new GuestError('read-only');
    const path = this.#resolve(relative);
    if (open.directory && this.call.granted(provideFiles).file(path)) throw new GuestError('not-directory');
    return new Descriptor(this.call, path);
  }

  stat(): Stat {
    return statOf(this.#file);
  }

  statAt(_pathFlags: Flags, relative: string): Stat {
    return statOf(this.call.granted(provideFiles).file(this.#resolve(relative)));
  }

  getType(): EntryType {
    return this.stat().type;
  }

  getFlags(): Flags {
    return { read: true };
  }

  readlinkAt(relative: string): never {
    this.#resolve(relative);
    throw new GuestError('invalid');
  }

  isSameObject(other: Descriptor): boolean {
    return other.#path === this.#path;
  }

  metadataHash(): MetadataHash {
    return hashOf(this.#path);
  }

  metadataHashAt(_pathFlags: Flags, relative: string): MetadataHash {
    return hashOf(this.#resolve(relative));
  }

  advise(): void {}
  sync(): void {}
  syncData(): void {}

  #resolve(relative: string): string {
    return resolve(this.call.granted(provideFiles), this.#path, relative);
  }

  #asFile(): ViewFile {
    if (!this.#file) throw new GuestError('is-directory');
    return this.#file;
  }
}
