import { loadPaging, type Paging } from '../../system/paging.ts';
import { findRuns, Image } from './image.ts';
import { Tracker } from './tracker.ts';
import { Wiper } from './wiper.ts';

export const PAGE_BYTES = 65_536;

/** A linear memory that can seem to shrink: the guest is told `pages`, whatever size the real one has reached. */
export class GuestMemory {
  readonly #memory: WebAssembly.Memory;
  readonly #tracker: Tracker | undefined;
  #wipers: Wiper[] | undefined;
  bytes: Buffer;
  view: DataView;
  pages: number;

  /** Without `paging`, a restore goes over all of the memory. */
  constructor(memory: WebAssembly.Memory, paging: Paging | null = loadPaging() ?? null) {
    this.#memory = memory;
    this.bytes = Buffer.from(memory.buffer);
    this.view = new DataView(memory.buffer);
    this.pages = this.bytes.length / PAGE_BYTES;
    this.#tracker = paging ? new Tracker(paging, this.bytes) : undefined;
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
      this.#tracker?.follow(this.bytes);
    }
    this.pages += pages;
    return true;
  }

  /** Returns `known` itself if the content is the same, so that the instances of a pool share one image. */
  capture(known?: Image): Image {
    const { bytes } = this;
    const runs = findRuns(bytes, this.#tracker?.written(bytes) ?? [0, bytes.length]);
    return known?.holds(bytes.length, runs) ? known : new Image(bytes.length, runs);
  }

  /** Takes what `capture` has just returned. */
  share(image: Image): void {
    this.#tracker?.share(image);
  }

  /** Takes the same image each time. It restores up to the real end: a guest can write past the size it was told. */
  restore(image: Image): void {
    if (this.#tracker) this.#tracker.restore(this.bytes, image);
    else this.#restoreAll(image);
    this.pages = image.length / PAGE_BYTES;
  }

  #restoreAll({ runs }: Image): void {
    const { bytes } = this;
    this.#wipers ??= [0, ...runs.map((run) => run.at + run.bytes.length)].map(
      (start, index) => new Wiper(bytes, start, runs[index]?.at ?? bytes.length),
    );
    for (const wiper of this.#wipers) wiper.wipe();
    for (const run of runs) bytes.set(run.bytes, run.at);
  }
}
