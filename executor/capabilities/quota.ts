/** A counted thing with an upper bound. */
export class Quota {
  readonly limit: number;
  used = 0;

  constructor(limit: number) {
    this.limit = limit;
  }

  take(amount = 1): boolean {
    if (amount > 0 && this.used + amount > this.limit) return false;
    this.used += amount;
    return true;
  }

  give(amount = 1): void {
    this.used -= amount;
  }
}
