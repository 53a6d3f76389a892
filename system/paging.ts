import { closeSync, openSync } from 'node:fs';
import { type Libc, loadLibc } from './libc.ts';

const PAGEMAP_SCAN = 0xc0606610;
const PAGE_IS = { file: 4n, present: 8n, swapped: 16n };
/** The 64-bit fields of the kernel's `pm_scan_arg`, by position. */
const FIELD = { size: 0, start: 2, end: 3, walkEnd: 4, found: 5, room: 6, inverted: 8, all: 9, any: 10, count: 12 };
/** A `page_region` has three 64-bit fields, of which the first two are its start and its end. */
const REGION_WORDS = 6;
/** The kernel allocates room for this many at each scan, which is slow for a large number. More take another scan. */
const MAX_REGIONS = 64;
const MADV_DONTNEED = 4;
const MADV_NOHUGEPAGE = 15;
const PROT_READ_WRITE = 0x3;
const MAP_PRIVATE_FIXED = 0x12;
const MFD_CLOEXEC = 1;
const HIGH = 2 ** 32;

/** The kernel's view of this process's memory. Addresses and lengths are multiples of the system's page size. */
export class Paging {
  readonly #libc: Libc;
  readonly #pagemap: number;
  readonly #query = new Uint32Array(new ArrayBuffer(8 * FIELD.count));
  readonly #queryAddress: number;
  readonly #regions = new Uint32Array(new ArrayBuffer(4 * REGION_WORDS * MAX_REGIONS));

  constructor(libc: Libc, pagemap: number) {
    this.#libc = libc;
    this.#pagemap = pagemap;
    this.#queryAddress = libc.addressOf(this.#query.buffer);
    const fields = new BigUint64Array(this.#query.buffer);
    fields[FIELD.size] = BigInt(fields.byteLength);
    fields[FIELD.found] = BigInt(libc.addressOf(this.#regions.buffer));
    fields[FIELD.room] = BigInt(MAX_REGIONS);
    fields[FIELD.inverted] = PAGE_IS.file;
    fields[FIELD.all] = PAGE_IS.file;
    fields[FIELD.any] = PAGE_IS.present | PAGE_IS.swapped;
  }

  addressOf(buffer: ArrayBufferLike): number {
    return this.#libc.addressOf(buffer);
  }

  /**
   * The ranges that may have been written since they were mapped or discarded: start and end offsets in turn, in
   * order. Every other page still reads as its file does, or as zero. Undefined if the kernel does not say.
   */
  written(address: number, length: number): number[] | undefined {
    const [query, regions] = [this.#query, this.#regions];
    const offsets: number[] = [];
    this.#set(FIELD.end, address + length);
    for (let from = address; from < address + length; ) {
      this.#set(FIELD.start, from);
      const count = this.#libc.ioctl(this.#pagemap, PAGEMAP_SCAN, this.#queryAddress);
      const reached = query[2 * FIELD.walkEnd] + HIGH * query[2 * FIELD.walkEnd + 1];
      if (count < 0 || reached <= from) return undefined;
      for (let at = 0; at < count * REGION_WORDS; at += REGION_WORDS)
        offsets.push(
          regions[at] + HIGH * regions[at + 1] - address,
          regions[at + 2] + HIGH * regions[at + 3] - address,
        );
      from = reached;
    }
    return offsets;
  }

  /** Frees the pages, which then read as their file does, or as zero. */
  discard(address: number, length: number): boolean {
    return this.#libc.madvise(address, length, MADV_DONTNEED) === 0;
  }

  /** Otherwise one written byte may count as two megabytes. */
  keepPagesSmall(address: number, length: number): void {
    this.#libc.madvise(address, length, MADV_NOHUGEPAGE);
  }

  /** A nameless file in memory. */
  createFile(): number | undefined {
    const file = this.#libc.memfdCreate('maki-image', MFD_CLOEXEC);
    return file < 0 ? undefined : file;
  }

  /** Puts a copy-on-write view of the file in place of the pages. After a failure, they must not be used. */
  map(address: number, length: number, file: number): boolean {
    return this.#libc.mmap(address, length, PROT_READ_WRITE, MAP_PRIVATE_FIXED, file, 0) === address;
  }

  #set(field: number, value: number): void {
    this.#query[2 * field] = value % HIGH;
    this.#query[2 * field + 1] = value / HIGH;
  }
}

/** Some sandboxes imitate a kernel only in part, so it must get one known case right. */
function isTruthful(paging: Paging): boolean {
  const bytes = new Uint8Array(new WebAssembly.Memory({ initial: 2 }).buffer);
  const address = paging.addressOf(bytes.buffer);
  bytes[65_536] = 1;
  const written = paging.written(address, bytes.length);
  return written?.length === 2 && written[0] === 65_536 && paging.discard(address, bytes.length) && !bytes[65_536];
}

function open(): Paging | undefined {
  const libc = loadLibc();
  try {
    if (!libc) return undefined;
    const pagemap = openSync('/proc/self/pagemap', 'r');
    const paging = new Paging(libc, pagemap);
    return isTruthful(paging) ? paging : void closeSync(pagemap);
  } catch {
    return undefined;
  }
}

let opened: { paging: Paging | undefined } | undefined;

/** Undefined before Linux 6.7, and wherever `/proc/self/pagemap` is closed to us. */
export function loadPaging(): Paging | undefined {
  opened ??= { paging: open() };
  return opened.paging;
}
