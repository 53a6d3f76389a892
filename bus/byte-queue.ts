/** Many tiny chunks would cost far more memory than their bytes, so this many are merged into one. */
const MAX_CHUNKS = 256;
/** A small piece is often a view of a whole network read, which keeping it would keep too. */
const SMALL_PIECE_BYTES = 4_096;

/** Bytes in order. It keeps the chunks that it is given, and copies only to join them. */
export class ByteQueue {
  #chunks: Uint8Array[] = [];
  size = 0;

  push(bytes: Uint8Array): void {
    if (bytes.length === 0) return;
    this.size += bytes.length;
    if (this.#chunks.push(bytes) > MAX_CHUNKS && this.size < this.#chunks.length * 1024) {
      this.#chunks = [Buffer.concat(this.#chunks)];
    }
  }

  clear(): void {
    this.#chunks = [];
    this.size = 0;
  }

  /** Like `take`, but it copies only to join small chunks, and so may give less. */
  takePiece(maxBytes = Infinity): Uint8Array {
    const first = this.#chunks[0]?.length ?? 0;
    if (first >= SMALL_PIECE_BYTES) return this.take(Math.min(maxBytes, first));
    let small = 0;
    for (const { length } of this.#chunks) {
      if (length >= SMALL_PIECE_BYTES) break;
      small += length;
    }
    return this.take(Math.min(maxBytes, small));
  }

  take(maxBytes: number = this.size): Uint8Array {
    const count = Math.min(maxBytes, this.size);
    const parts: Uint8Array[] = [];
    for (let left = count; left > 0; left -= parts[parts.length - 1].length) {
      const first = this.#chunks[0];
      parts.push(first.length <= left ? first : first.subarray(0, left));
      if (first.length <= left) this.#chunks.shift();
      else this.#chunks[0] = first.subarray(left);
    }
    this.size -= count;
    return parts.length === 1 ? parts[0] : Buffer.concat(parts, count);
  }
}

/** The same bytes, in a form that holds on to little more memory than their length. */
export function toKeep(piece: Uint8Array): Uint8Array {
  return piece.length < SMALL_PIECE_BYTES ? new Uint8Array(piece) : piece;
}
