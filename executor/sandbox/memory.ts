import { BLOCK_BYTES, isZeroBlock, Wiper } from './wiper.ts';

export const PAGE_BYTES = 65_536;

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
  #wipers: Wiper[] | undefined;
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
      this.#wipers = undefined;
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
      const zero = at === bytes.length || isZeroBlock(bytes, at);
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

  /** Takes the same image each time. */
  restore(image: Image): void {
    const { bytes } = this;
    // The last gap runs to the real end: a guest can write past the size it was told.
    this.#wipers ??= [0, ...image.runs.map((run) => run.at + run.bytes.length)].map(
      (start, index) => new Wiper(bytes, start, image.runs[index]?.at ?? bytes.length),
    );
    for (const wiper of this.#wipers) wiper.wipe();
    for (const run of image.runs) bytes.set(run.bytes, run.at);
    this.pages = image.pages;
  }
}
