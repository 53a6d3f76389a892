import { UserError } from '../../../config/errors.ts';

/** The bytes are malformed, or use something that we refuse. The message follows a file name. */
export class InvalidWasm extends UserError {}

const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

export interface Section {
  id: number;
  body: Uint8Array;
}

/** A cursor over WebAssembly's binary format. Reading past the end throws. */
export class Reader {
  readonly bytes: Uint8Array;
  at: number;

  constructor(bytes: Uint8Array, at = 0) {
    this.bytes = bytes;
    this.at = at;
  }

  get done(): boolean {
    return this.at >= this.bytes.length;
  }

  peek(): number {
    if (this.at >= this.bytes.length) throw new InvalidWasm('is cut short');
    return this.bytes[this.at];
  }

  byte(): number {
    const value = this.peek();
    this.at++;
    return value;
  }

  u32(): number {
    let value = 0;
    for (let scale = 1; scale <= 2 ** 28; scale *= 128) {
      const byte = this.byte();
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
    throw new InvalidWasm('holds a number that is too long');
  }

  i32(): number {
    let value = 0;
    for (let shift = 0; shift <= 28; shift += 7) {
      const byte = this.byte();
      value |= (byte & 0x7f) << shift;
      // The last byte's highest bit is the sign.
      if (byte < 0x80) return shift === 28 ? value : (value << (25 - shift)) >> (25 - shift);
    }
    throw new InvalidWasm('holds a number that is too long');
  }

  /** Skips a LEB128 number of any width and sign. */
  skipNumber(): void {
    while (this.byte() >= 0x80);
  }

  take(length: number): Uint8Array {
    if (length > this.bytes.length - this.at) throw new InvalidWasm('is cut short');
    this.at += length;
    return this.bytes.subarray(this.at - length, this.at);
  }

  since(start: number): Uint8Array {
    return this.bytes.subarray(start, this.at);
  }

  rest(): Uint8Array {
    return this.take(this.bytes.length - this.at);
  }

  name(): string {
    const bytes = this.take(this.u32());
    try {
      return utf8.decode(bytes);
    } catch {
      throw new InvalidWasm('holds a name that is not UTF-8');
    }
  }

  vector<T>(item: () => T): T[] {
    const items: T[] = [];
    for (let left = this.u32(); left > 0; left--) items.push(item());
    return items;
  }

  optional<T>(item: () => T): T | undefined {
    return this.byte() === 0 ? undefined : item();
  }
}

/** The sections of a core module or a component. */
export function readSections(bytes: Uint8Array): Section[] {
  const reader = new Reader(bytes, 8);
  const sections: Section[] = [];
  while (!reader.done) sections.push({ id: reader.byte(), body: reader.take(reader.u32()) });
  return sections;
}

export function unknownCode(what: string, code: number): InvalidWasm {
  return new InvalidWasm(`uses ${what} 0x${code.toString(16)}, which Maki does not know`);
}
