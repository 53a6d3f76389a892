import { joinBytes, type OwnBytes, utf8, viewOf } from '../bytes.ts';
import { AS_BODY, piecesOf } from '../http/payload.ts';
import { streamOf } from '../streams.ts';

/** Bytes that nobody will change, so that a blob need not copy them. */
export class FrozenBytes {
  readonly bytes: OwnBytes;

  constructor(bytes: OwnBytes) {
    this.bytes = bytes;
  }
}

export class WebBlob {
  readonly #bytes: OwnBytes;
  readonly #type: string;

  constructor(parts: Iterable<unknown> | FrozenBytes = [], options?: { type?: string }) {
    if (typeof parts !== 'object') throw new TypeError('the parts of a Blob must be a list');
    const bytesOf = (part: unknown): OwnBytes =>
      part instanceof WebBlob ? part.#bytes : (viewOf(part) ?? utf8(`${part}`));
    this.#bytes = parts instanceof FrozenBytes ? parts.bytes : joinBytes(Array.from(parts, bytesOf));
    const type = `${options?.type ?? ''}`;
    this.#type = /^[ -~]*$/.test(type) ? type.toLowerCase() : '';
  }

  get size(): number {
    return this.#bytes.length;
  }

  get type(): string {
    return this.#type;
  }

  slice(start?: number, end?: number, type?: string): WebBlob {
    return new WebBlob(new FrozenBytes(this.#bytes.subarray(start, end)), { type });
  }

  stream(): ReadableStream {
    return streamOf(piecesOf(this.#bytes));
  }

  async bytes(): Promise<OwnBytes> {
    return this.#bytes.slice();
  }

  async arrayBuffer(): Promise<ArrayBuffer> {
    return this.#bytes.slice().buffer;
  }

  async text(): Promise<string> {
    return new TextDecoder().decode(this.#bytes);
  }

  [AS_BODY](): [OwnBytes, string | undefined] {
    return [this.#bytes, this.#type || undefined];
  }
}

export class WebFile extends WebBlob {
  readonly #name: string;
  readonly #lastModified: number;

  constructor(
    parts: Iterable<unknown> | FrozenBytes,
    name: string,
    options?: { type?: string; lastModified?: number },
  ) {
    super(parts, options);
    this.#name = `${name}`;
    this.#lastModified = Number(options?.lastModified ?? Date.now());
  }

  get name(): string {
    return this.#name;
  }

  get lastModified(): number {
    return this.#lastModified;
  }
}
