import { createHash } from 'node:crypto';
import { MAX_PATH_LENGTH, MAX_READ_BYTES } from '../../../config/limits.ts';
import { GuestError } from '../../sandbox/failure.ts';
import { type GuestCall, Resource } from '../capability.ts';
import { InputStream, NO_BYTES } from '../io/streams.ts';
import { FileSource } from './file-source.ts';
import type { FileView, ViewFile } from './view.ts';

type Flags = Record<string, boolean>;
type EntryType = 'regular-file' | 'directory';

interface Stat {
  type: EntryType;
  linkCount: bigint;
  size: bigint;
}

const child = (folder: string, name: string): string => (folder === '/' ? `/${name}` : `${folder}/${name}`);

function statOf(file: ViewFile | undefined): Stat {
  return { type: file ? 'regular-file' : 'directory', linkCount: 1n, size: BigInt(file?.size ?? 0) };
}

function hashOf(path: string): { lower: bigint; upper: bigint } {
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

class FileStream extends InputStream {
  readonly #source: FileSource;

  constructor(call: GuestCall, source: FileSource) {
    super(call, source);
    this.#source = source;
  }

  override close(): void {
    this.#source.close();
  }
}

export class DirectoryEntryStream extends Resource {
  readonly #path: string;
  #next = 0;

  constructor(call: GuestCall, path: string) {
    super(call);
    this.#path = path;
  }

  readDirectoryEntry(): { type: EntryType; name: string } | undefined {
    const { files } = this.call.grants;
    const name = files.list(this.#path)?.[this.#next++];
    return name === undefined ? undefined : { type: statOf(files.file(child(this.#path, name))).type, name };
  }
}

export class Descriptor extends Resource {
  readonly #path: string;
  readonly #file: ViewFile | undefined;

  constructor(call: GuestCall, path: string) {
    super(call);
    this.#path = path;
    this.#file = call.grants.files.file(path);
  }

  readViaStream(offset: bigint): InputStream {
    return new FileStream(this.call, new FileSource(this.call, this.#asFile(), Number(offset)));
  }

  async read(length: bigint, offset: bigint): Promise<[Uint8Array, boolean]> {
    const file = this.#asFile();
    const count = Math.min(Number(length), MAX_READ_BYTES, file.size - Number(offset));
    if (count <= 0) return [NO_BYTES, offset >= file.size];
    try {
      return [await this.call.grants.files.read(file, Number(offset), count), false];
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
    if (open.directory && this.call.grants.files.file(path)) throw new GuestError('not-directory');
    return new Descriptor(this.call, path);
  }

  stat(): Stat {
    return statOf(this.#file);
  }

  statAt(_pathFlags: Flags, relative: string): Stat {
    return statOf(this.call.grants.files.file(this.#resolve(relative)));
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

  metadataHash(): unknown {
    return hashOf(this.#path);
  }

  metadataHashAt(_pathFlags: Flags, relative: string): unknown {
    return hashOf(this.#resolve(relative));
  }

  advise(): void {}
  sync(): void {}
  syncData(): void {}

  #resolve(relative: string): string {
    return resolve(this.call.grants.files, this.#path, relative);
  }

  #asFile(): ViewFile {
    if (!this.#file) throw new GuestError('is-directory');
    return this.#file;
  }
}

const WRITING =
  'writeViaStream appendViaStream setSize setTimes write createDirectoryAt setTimesAt linkAt removeDirectoryAt renameAt symlinkAt unlinkFileAt';

function refuse(): never {
  throw new GuestError('read-only');
}

Object.assign(Descriptor.prototype, Object.fromEntries(WRITING.split(' ').map((name) => [name, refuse])));
