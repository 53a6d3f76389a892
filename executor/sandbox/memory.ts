export const PAGE_BYTES = 65_536;

const BLOCK_BYTES = 4_096;
const ZERO_BLOCK = Buffer.alloc(BLOCK_BYTES);

/** A memory's content, as the runs of it that are not zero. */
export interface Image {
  pages: number;
  runs: { at: number; bytes: Uint8Array }[];
}

export function imageBytes(image: Image): number {
  return image.runs.reduce((sum, run) => sum + run.bytes.length, 0);
}

/** A linear memory that can seem to shrink: the guest is told `pages`, whatever size the real one has reached. */
export class GuestMemory {
  readonly #memory: WebAssembly.Memory;
  bytes: Buffer;
  view: DataView;
  pages: number;

  constructor(memory: WebAssembly.Memory) {
    this.#memory = memory;
    this.bytes = Buffer.from(memory.buffer);
    this.view = new DataView(memory.buffer);
    this.pages = this.bytes.length / PAGE_BYTES;
  }

  /** How much the real memory must grow to hold `pages` more. */
  missingBytes(pages: number): number {
    return Math.max(0, (this.pages + pages) * PAGE_BYTES - this.bytes.length);
  }

  /** Returns false if the memory's own maximum or the system refuses. */
  grow(pages: number): boolean {
    const missing = this.missingBytes(pages);
    if (missing > 0) {
      try {
        this.#memory.grow(missing / PAGE_BYTES);
      } catch {
        return false;
      }
      this.bytes = Buffer.from(this.#memory.buffer);
      this.view = new DataView(this.#memory.buffer);
    }
    this.pages += pages;
    return true;
  }

  /** Returns `known` itself if the content is the same, so that the instances of a pool share one image. */
  capture(known?: Image): Image {
    const { bytes, pages } = this;
    const runs: Image['runs'] = [];
    let start = -1;
    for (let at = 0; at <= bytes.length; at += BLOCK_BYTES) {
      const zero = at === bytes.length || bytes.compare(ZERO_BLOCK, 0, BLOCK_BYTES, at, at + BLOCK_BYTES) === 0;
      if (!zero && start < 0) start = at;
      if (!zero || start < 0) continue;
      runs.push({ at: start, bytes: bytes.subarray(start, at) });
      start = -1;
    }
    const same = (run: Image['runs'][0], index: number): boolean =>
      run.at === runs[index].at && Buffer.compare(run.bytes, runs[index].bytes) === 0;
    if (known?.pages === pages && known.runs.length === runs.length && known.runs.every(same)) return known;
    return { pages, runs: runs.map((run) => ({ at: run.at, bytes: new Uint8Array(run.bytes) })) };
  }

  restore(image: Image): void {
    const { bytes } = this;
    let end = 0;
    for (const run of image.runs) {
      if (run.at > end) fill.call(bytes, 0, end, run.at);
      bytes.set(run.bytes, run.at);
      end = run.at + run.bytes.length;
    }
    // Up to the real end: a guest can write past the size it was told.
    fill.call(bytes, 0, end);
    this.pages = image.pages;
  }
}

const { fill } = Uint8Array.prototype;
