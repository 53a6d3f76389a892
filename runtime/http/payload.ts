import { joinBytes, type OwnBytes, utf8, viewOf } from '../bytes.ts';
import type { Untyped } from '../link.ts';
import { disturbed, readChunks, streamFrom, streamOf } from '../streams.ts';

/** A Blob or a FormData has this method, which gives its bytes and their type. */
export const AS_BODY = Symbol('as body');
export const PLAIN_TEXT = 'text/plain;charset=UTF-8';
const PIECE_BYTES = 65_536;

/** A body that is still with the engine. */
export interface ArrivingBody {
  stream(): ReadableStream;
  bytes(): Promise<OwnBytes>;
}

export function* piecesOf(bytes: OwnBytes): Generator<OwnBytes> {
  for (let at = 0; at < bytes.length; at += PIECE_BYTES) yield bytes.slice(at, at + PIECE_BYTES);
}

/** A body, in the form it was given in. It becomes a stream only if someone asks for one. */
export class Payload {
  /** Nobody else changes these bytes, so payloads share them. */
  whole: string | OwnBytes | undefined;
  #arriving: ArrivingBody | undefined;
  #stream: ReadableStream | undefined;
  #taken = false;
  /** The content type that its source implies. */
  type: string | undefined;

  constructor(whole?: string | OwnBytes, type?: string, stream?: ReadableStream, arriving?: ArrivingBody) {
    this.whole = whole;
    this.type = type;
    this.#stream = stream;
    this.#arriving = arriving;
  }

  static of(given: Untyped): Payload {
    if (typeof given !== 'object') return new Payload(`${given}`, PLAIN_TEXT);
    if (given instanceof ReadableStream) {
      if (given.locked || disturbed.has(given)) throw new TypeError('the stream for a body is locked, or was read');
      return new Payload(undefined, undefined, given);
    }
    const bytes = viewOf(given);
    if (bytes) return new Payload(bytes.slice());
    if (given instanceof URLSearchParams)
      return new Payload(`${given}`, 'application/x-www-form-urlencoded;charset=UTF-8');
    if (AS_BODY in given) return new Payload(...(given[AS_BODY]() as [OwnBytes, string | undefined]));
    return Payload.of(Symbol.asyncIterator in given ? streamFrom(given) : `${given}`);
  }

  get used(): boolean {
    return this.#taken || (this.#stream !== undefined && (this.#stream.locked || disturbed.has(this.#stream)));
  }

  get stream(): ReadableStream {
    if (this.#stream) return this.#stream;
    const { whole } = this;
    this.#stream = this.#taken
      ? streamOf([])
      : (this.#arriving?.stream() ?? streamOf(piecesOf(typeof whole === 'string' ? utf8(whole) : (whole as OwnBytes))));
    if (this.#taken) this.#stream.getReader();
    return this.#stream;
  }

  /** Uses this one up. */
  move(): Payload {
    this.#take();
    return new Payload(this.whole, this.type, this.whole === undefined ? this.#stream : undefined, this.#arriving);
  }

  clone(): Payload {
    if (this.used) throw new TypeError('the body has been used, so it cannot be cloned');
    if (this.whole !== undefined) return new Payload(this.whole, this.type);
    const [kept, given] = this.stream.tee();
    this.#stream = kept;
    return new Payload(undefined, this.type, given);
  }

  /** The caller must not change the bytes unless `whole` is undefined. */
  read(): string | OwnBytes | Promise<OwnBytes> {
    this.#take();
    if (this.whole !== undefined) return this.whole;
    return this.#stream ? readChunks(this.#stream).then(joinBytes) : (this.#arriving as ArrivingBody).bytes();
  }

  #take(): void {
    if (this.used) throw new TypeError('the body has been used. To read it twice, clone() its request or response');
    this.#taken = true;
  }
}
