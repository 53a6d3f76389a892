// On a lane a frame is a head of fixed size, and for a data frame its bytes. Only this file knows the positions.
import type { StreamFrame } from './frames.ts';

/** Both ends must have the same, or they keep to the bus. */
export const LANE_VERSION = 1;

const CODE = { data: 0, end: 1, credit: 2 };
const AT = { code: 0, id: 1, position: 9, length: 17 };
const HEAD_BYTES = 21;

export function encodeHead(frame: StreamFrame): Buffer {
  const head = Buffer.allocUnsafe(HEAD_BYTES);
  head[AT.code] = CODE[frame.type];
  head.writeDoubleLE(frame.id, AT.id);
  head.writeDoubleLE(frame.type === 'credit' ? frame.limit : frame.offset, AT.position);
  head.writeUInt32LE(frame.type === 'data' ? frame.bytes.length : 0, AT.length);
  return head;
}

/** Finds the frames in a lane's bytes. A data frame that comes in several reads is passed on as several. */
export class LaneDecoder {
  readonly #onFrame: (frame: StreamFrame) => void;
  readonly #head = Buffer.alloc(HEAD_BYTES);
  #headBytes = 0;
  #id = 0;
  #offset = 0;
  #left = 0;

  constructor(onFrame: (frame: StreamFrame) => void) {
    this.#onFrame = onFrame;
  }

  /** The bytes of data frames are views of `bytes`. Returns false at something that is no frame. */
  read(bytes: Buffer): boolean {
    for (let at = 0; at < bytes.length; ) {
      if (this.#left > 0) {
        const piece = bytes.subarray(at, at + this.#left);
        const offset = this.#offset;
        at += piece.length;
        this.#offset += piece.length;
        this.#left -= piece.length;
        this.#onFrame({ type: 'data', id: this.#id, offset, bytes: piece });
        continue;
      }
      while (this.#headBytes < HEAD_BYTES && at < bytes.length) this.#head[this.#headBytes++] = bytes[at++];
      if (this.#headBytes === HEAD_BYTES && !this.#onHead()) return false;
    }
    return true;
  }

  #onHead(): boolean {
    const head = this.#head;
    const [code, id, position] = [head[AT.code], head.readDoubleLE(AT.id), head.readDoubleLE(AT.position)];
    this.#headBytes = 0;
    if (code === CODE.data) [this.#id, this.#offset, this.#left] = [id, position, head.readUInt32LE(AT.length)];
    else if (code === CODE.end) this.#onFrame({ type: 'end', id, offset: position });
    else if (code === CODE.credit) this.#onFrame({ type: 'credit', id, limit: position });
    return code <= CODE.credit;
  }
}
