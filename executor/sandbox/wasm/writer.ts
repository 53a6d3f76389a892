export type Bytes = ArrayLike<number>;

/** A growing byte buffer. */
export class Writer {
  #buffer: Uint8Array<ArrayBuffer>;
  length = 0;

  constructor(capacity = 256) {
    this.#buffer = new Uint8Array(capacity);
  }

  write(bytes: Bytes): this {
    if (this.length + bytes.length > this.#buffer.length) {
      const larger = new Uint8Array((this.length + bytes.length) * 2);
      larger.set(this.view());
      this.#buffer = larger;
    }
    this.#buffer.set(bytes, this.length);
    this.length += bytes.length;
    return this;
  }

  /** Writes the length, then the bytes. */
  sized(bytes: Bytes): this {
    return this.write(unsigned(bytes.length)).write(bytes);
  }

  overwrite(at: number, bytes: Bytes): void {
    this.#buffer.set(bytes, at);
  }

  view(): Uint8Array<ArrayBuffer> {
    return this.#buffer.subarray(0, this.length);
  }
}

export function unsigned(value: number): number[] {
  return value < 0x80 ? [value] : [(value & 0x7f) | 0x80, ...unsigned(value >>> 7)];
}

export function signed(value: number): number[] {
  return value >= -0x40 && value < 0x40 ? [value & 0x7f] : [(value & 0x7f) | 0x80, ...signed(value >> 7)];
}

export function name(text: string): number[] {
  const bytes = Buffer.from(text);
  return [...unsigned(bytes.length), ...bytes];
}

export const MODULE_HEADER: Bytes = [0x00, 0x61, 0x73, 0x6d, 0x01, 0x00, 0x00, 0x00];

export function section(id: number, items: Bytes[]): Bytes {
  const body = new Writer().write([items.length]);
  for (const item of items) body.write(item);
  return new Writer().write([id]).sized(body.view()).view();
}
