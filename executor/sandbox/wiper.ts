export const BLOCK_BYTES = 4_096;

const LINE_BYTES = 64;
const ZERO_BLOCK = new Uint8Array(BLOCK_BYTES);
/** With more separate ranges than this, clearing them all as one is quicker. */
const MAX_RANGES = 16;
const { fill } = Uint8Array.prototype;

export function isZeroBlock(bytes: Buffer, at: number): boolean {
  return bytes.compare(ZERO_BLOCK, 0, BLOCK_BYTES, at, at + BLOCK_BYTES) === 0;
}

/**
 * Makes one range of a memory zero again. Most of a stack or a fresh heap is never touched. Writing zeroes there would
 * give each page real memory and push everything else out of the processor's cache, while reading finds the system's
 * one shared zero page. So blocks that a call has ever used are cleared, and all others are checked.
 */
export class Wiper {
  readonly #bytes: Buffer;
  readonly #start: number;
  readonly #end: number;
  readonly #used = new Set<number>();
  #toClear: [start: number, end: number][] = [];
  /** Two views of each range, a cache line apart. If they are equal and the first block is zero, all of it is. */
  #toCheck: [start: number, head: Uint8Array, tail: Uint8Array][] = [];

  /** `start` and `end` are multiples of the block size. */
  constructor(bytes: Buffer, start: number, end: number) {
    this.#bytes = bytes;
    this.#start = start;
    this.#end = end;
    this.#plan();
  }

  wipe(): void {
    const bytes = this.#bytes;
    for (const [start, head, tail] of this.#toCheck) {
      if (isZeroBlock(bytes, start) && Buffer.compare(head, tail) === 0) continue;
      for (let at = this.#start; at < this.#end; at += BLOCK_BYTES) if (!isZeroBlock(bytes, at)) this.#used.add(at);
      this.#plan();
      break;
    }
    for (const [start, end] of this.#toClear) fill.call(bytes, 0, start, end);
  }

  #plan(): void {
    let ranges: [number, number][] = [];
    for (const at of [...this.#used].sort((a, b) => a - b)) {
      const last = ranges.at(-1);
      if (last?.[1] === at) last[1] += BLOCK_BYTES;
      else ranges.push([at, at + BLOCK_BYTES]);
    }
    if (ranges.length > MAX_RANGES) ranges = [[ranges[0][0], ranges[ranges.length - 1][1]]];
    const starts = [this.#start, ...ranges.map(([, end]) => end)];
    const ends = [...ranges.map(([start]) => start), this.#end];
    this.#toClear = ranges;
    this.#toCheck = starts.flatMap((start, index) =>
      start === ends[index]
        ? []
        : [
            [
              start,
              this.#bytes.subarray(start, ends[index] - LINE_BYTES),
              this.#bytes.subarray(start + LINE_BYTES, ends[index]),
            ],
          ],
    );
  }
}
