import { closeSync, ftruncateSync, writeSync } from 'node:fs';
import type { Paging } from '../../system/paging.ts';
import { BLOCK_BYTES, isZeroBlock } from './wiper.ts';

/** Less content than this is copied back whole sooner than it is worth a file. */
const MIN_FILE_BYTES = 128 * 1024;
const { fill } = Uint8Array.prototype;

export interface Run {
  at: number;
  bytes: Uint8Array;
}

/** The runs of `bytes` that are not zero, as views. It looks only within `ranges`: starts and ends in turn. */
export function findRuns(bytes: Buffer, ranges: number[]): Run[] {
  const runs: Run[] = [];
  for (let range = 0; range < ranges.length; range += 2) {
    const end = ranges[range + 1];
    let start = -1;
    for (let at = ranges[range]; at <= end; at += BLOCK_BYTES) {
      const zero = at === end || isZeroBlock(bytes, at);
      if (!zero && start < 0) start = at;
      if (!zero || start < 0) continue;
      runs.push({ at: start, bytes: bytes.subarray(start, at) });
      start = -1;
    }
  }
  return runs;
}

/** A memory's content, as the runs of it that are not zero. */
export class Image {
  readonly length: number;
  readonly runs: Run[];
  #file: number | undefined;

  constructor(length: number, runs: Run[]) {
    this.length = length;
    this.runs = runs.map(({ at, bytes }) => ({ at, bytes: new Uint8Array(bytes) }));
  }

  get contentBytes(): number {
    return this.runs.reduce((sum, run) => sum + run.bytes.length, 0);
  }

  holds(length: number, runs: Run[]): boolean {
    const same = (run: Run, index: number): boolean =>
      run.at === runs[index].at && Buffer.compare(run.bytes, runs[index].bytes) === 0;
    return length === this.length && runs.length === this.runs.length && this.runs.every(same);
  }

  /** Makes one range of `bytes` what it is in the image. Past the image's end, that is zero. */
  copyTo(bytes: Uint8Array, start: number, end: number): void {
    let from = start;
    for (let index = this.#firstRunPast(start); index < this.runs.length && this.runs[index].at < end; index++) {
      const run = this.runs[index];
      if (from < run.at) fill.call(bytes, 0, from, run.at);
      from = Math.max(from, run.at);
      const to = Math.min(end, run.at + run.bytes.length);
      bytes.set(to - from === run.bytes.length ? run.bytes : run.bytes.subarray(from - run.at, to - run.at), from);
      from = to;
    }
    if (from < end) fill.call(bytes, 0, from, end);
  }

  /** The image as a file that memories can share, if it is large. It is open until `closeFile`. */
  file(paging: Paging): number | undefined {
    if (this.#file !== undefined || this.contentBytes < MIN_FILE_BYTES) return this.#file;
    const file = paging.createFile();
    if (file === undefined) return undefined;
    this.#file = file;
    try {
      ftruncateSync(file, this.length);
      if (this.runs.every(({ at, bytes }) => writeSync(file, bytes, 0, bytes.length, at) === bytes.length)) return file;
    } catch {
      // The system has no room for it.
    }
    return void this.closeFile();
  }

  /** Memories that have mapped the file keep their view of it. */
  closeFile(): void {
    if (this.#file !== undefined) closeSync(this.#file);
    this.#file = undefined;
  }

  #firstRunPast(offset: number): number {
    let [low, high] = [0, this.runs.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.runs[middle].at + this.runs[middle].bytes.length <= offset) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
