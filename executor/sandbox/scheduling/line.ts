/** Something that stands in at most one line at a time. */
export interface InLine<Item> {
  behind: Item | undefined;
}

/** A queue that is linked through its items. An array would allocate anew each time that it has run empty. */
export class Line<Item extends InLine<Item>> {
  first: Item | undefined;
  size = 0;
  #last: Item | undefined;

  push(item: Item): void {
    if (this.#last) this.#last.behind = item;
    else this.first = item;
    this.#last = item;
    this.size++;
  }

  unshift(item: Item): void {
    item.behind = this.first;
    this.first = item;
    this.#last ??= item;
    this.size++;
  }

  shift(): Item | undefined {
    const item = this.first;
    if (!item) return undefined;
    this.first = item.behind;
    if (!this.first) this.#last = undefined;
    item.behind = undefined;
    this.size--;
    return item;
  }
}
