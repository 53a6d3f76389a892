import type { Paging } from '../../system/paging.ts';
import { Failure } from './failure.ts';
import type { Image } from './image.ts';

/** A page that was written once counts as written from then on. So now and then, all of them are given back. */
const RESTORES_PER_RELEASE = 512;

/** Restores only the pages of a memory that were written, by the guest or the host. The kernel knows which they are. */
export class Tracker {
  readonly #paging: Paging;
  #address = 0;
  /** Whether the memory is a view of its image's file. */
  #mapped = false;
  #restores = 0;

  constructor(paging: Paging, bytes: Uint8Array) {
    this.#paging = paging;
    this.follow(bytes);
  }

  /** Call it whenever the memory has grown. */
  follow(bytes: Uint8Array): void {
    const address = this.#paging.addressOf(bytes.buffer);
    // Where it cannot reserve address space, V8 grows a memory by copying it.
    if (address !== this.#address) this.#mapped = false;
    this.#address = address;
    this.#paging.keepPagesSmall(address, bytes.length);
  }

  /** Starts and ends in turn. */
  written(bytes: Uint8Array): number[] {
    return this.#paging.written(this.#address, bytes.length) ?? [0, bytes.length];
  }

  /** Swaps the memory's own pages for those of an equal image, which instances then share until they write. */
  share(image: Image): void {
    const file = image.file(this.#paging);
    if (file === undefined) return;
    this.#mapped = this.#paging.map(this.#address, image.length, file);
    if (!this.#mapped) throw new Failure('busy', 'the system cannot map the memory of another instance');
  }

  restore(bytes: Uint8Array, image: Image): void {
    if (++this.#restores % RESTORES_PER_RELEASE === 0 && this.#paging.discard(this.#address, bytes.length)) {
      if (!this.#mapped) for (const run of image.runs) bytes.set(run.bytes, run.at);
      return;
    }
    const written = this.written(bytes);
    for (let at = 0; at < written.length; at += 2) image.copyTo(bytes, written[at], written[at + 1]);
  }
}
