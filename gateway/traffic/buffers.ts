/** Bytes that requests share. */
export class ByteBudget {
  readonly #limit: number;
  used = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** One request's part of the budget. */
  open(): { take(bytes: number): boolean; give(bytes?: number): void } {
    let held = 0;
    return {
      take: (bytes) => {
        if (this.used + bytes > this.#limit) return false;
        this.used += bytes;
        held += bytes;
        return true;
      },
      give: (bytes = held) => {
        const given = Math.min(bytes, held);
        this.used -= given;
        held -= given;
      },
    };
  }
}
