import { createRequire } from 'node:module';
import type * as Koffi from 'koffi';

/** The Linux calls that Node lacks. Each returns -1 if it fails. */
export interface Libc {
  /** The address stays valid while the buffer lives. */
  addressOf(buffer: ArrayBufferLike): number;
  recv(socket: number, into: Uint8Array, length: number, flags: number): number;
  setsockopt(socket: number, level: number, option: number, value: Int32Array, length: number): number;
  fcntl(file: number, command: number, argument: number): number;
  flock(file: number, operation: number): number;
  ioctl(file: number, request: number, argument: number): number;
  memfdCreate(name: string, flags: number): number;
  mmap(address: number, length: number, protection: number, flags: number, file: number, offset: number): number;
  madvise(address: number, length: number, advice: number): number;
  /** Only glibc has it. */
  mallocTrim?(keptBytes: number): number;
}

function ifPresent<T>(find: () => T): T | undefined {
  try {
    return find();
  } catch {
    return undefined;
  }
}

/** Undefined where it does not load, so every caller needs another way. */
export function loadLibc(): Libc | undefined {
  // Callers spell out constants, which have the same values on these two.
  if (process.platform !== 'linux' || !['x64', 'arm64'].includes(process.arch)) return undefined;
  try {
    const koffi: typeof Koffi = createRequire(import.meta.url)('koffi');
    const library = koffi.load(null);
    return {
      addressOf: (buffer) => Number(koffi.address(buffer)),
      recv: library.func('long recv(int, void *, size_t, int)'),
      setsockopt: library.func('int setsockopt(int, int, int, void *, int)'),
      fcntl: library.func('int fcntl(int, int, long)'),
      flock: library.func('int flock(int, int)'),
      ioctl: library.func('int ioctl(int, unsigned long, uintptr_t)'),
      memfdCreate: library.func('int memfd_create(const char *, int)'),
      mmap: library.func('intptr_t mmap(uintptr_t, size_t, int, int, int, long)'),
      madvise: library.func('int madvise(uintptr_t, size_t, int)'),
      mallocTrim: ifPresent(() => library.func('int malloc_trim(size_t)')),
    };
  } catch {
    return undefined;
  }
}
