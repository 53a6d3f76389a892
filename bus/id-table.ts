const SLOTS = 4_096;

/**
 * Short-lived items by their rising ids. A Map that is added to and deleted from all the time keeps its outgrown tables,
 * and all that they held, alive until a full collection. Here only an item whose slot is still taken goes into one.
 */
export class IdTable<Item extends { readonly id: number }> {
  readonly #slots: (Item | undefined)[] = new Array(SLOTS).fill(undefined);
  readonly #overflow = new Map<number, Item>();
  size = 0;

  get(id: number): Item | undefined {
    const item = this.#slots[id & (SLOTS - 1)];
    return item?.id === id ? item : this.#overflow.get(id);
  }

  /** Its id must not be in the table. */
  add(item: Item): void {
    const slot = item.id & (SLOTS - 1);
    if (this.#slots[slot]) this.#overflow.set(item.id, item);
    else this.#slots[slot] = item;
    this.size++;
  }

  /** It must be in the table. */
  remove(item: Item): void {
    const slot = item.id & (SLOTS - 1);
    if (this.#slots[slot] === item) this.#slots[slot] = undefined;
    else this.#overflow.delete(item.id);
    this.size--;
  }

  /** A copy, so items may be removed while it is walked. */
  values(): Item[] {
    return this.size === 0 ? [] : [...this.#slots.filter((item) => item !== undefined), ...this.#overflow.values()];
  }
}
