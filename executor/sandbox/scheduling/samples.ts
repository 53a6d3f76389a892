const KEPT = 16;

/** The latest measurements of one quantity. */
export class Samples {
  readonly #values = new Float64Array(KEPT);
  #added = 0;

  add(value: number): void {
    this.#values[this.#added++ % KEPT] = value;
  }

  get largest(): number {
    return Math.max(...this.#values);
  }

  get mean(): number {
    return this.#sum / Math.max(1, Math.min(this.#added, KEPT));
  }

  /** The mean without the largest, so that one outlier says nothing. Zero until there are two. */
  get typical(): number {
    return (this.#sum - this.largest) / Math.max(1, Math.min(this.#added, KEPT) - 1);
  }

  get #sum(): number {
    return this.#values.reduce((sum, value) => sum + value, 0);
  }
}
