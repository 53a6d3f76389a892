import { MAX_COPIES_OF_MEMORY, MAX_LIST_ITEMS } from '../../../config/limits.ts';
import { trap } from '../failure.ts';

/** Bounds what the host copies out of a guest at once. Lists may overlap, so a small memory could else make it copy without end. */
export class CopyLimit {
  #copiedBytes = 0;

  /** Begins the arguments of another host call, or a result. */
  reset(): void {
    this.#copiedBytes = 0;
  }

  claim(bytes: number, memoryBytes: number): void {
    this.#copiedBytes += bytes;
    if (this.#copiedBytes > MAX_COPIES_OF_MEMORY * memoryBytes) throw trap('it passed more data than its memory holds');
  }
}

export function checkListLength(items: number): void {
  if (items > MAX_LIST_ITEMS) throw trap(`it passed a list of more than ${MAX_LIST_ITEMS} items`);
}
