import { LRUCache } from 'lru-cache';
import { type HeaderList, withoutHeaders } from '../../bus/headers.ts';
import { messageOf } from '../../config/errors.ts';
import { type BlobCache, SMALL_BLOB_BYTES } from '../../sync/blob-cache.ts';
import type { Log } from '../../telemetry/log.ts';
import { canCompress, chooseEncoding, compress, type Encoding } from '../http/encodings.ts';
import type { Exchange } from '../http/exchange.ts';
import { checkPreconditions, chooseRange, hasConditions } from './conditions.ts';
import type { Representation } from './representation.ts';

const READ_BYTES = 256 * 1024;

const describesContent = (name: string): boolean =>
  name === 'content-type' || name === 'content-language' || name === 'content-encoding';

/** Sends representations: conditionally, in part or compressed, from memory or from disk. */
export class Sender {
  readonly #blobs: BlobCache;
  readonly #log: Log;
  readonly #compressed: LRUCache<string, Buffer>;
  readonly #compressing = new Map<string, Promise<Buffer>>();

  constructor(blobs: BlobCache, log: Log, memoryBytes: number) {
    this.#blobs = blobs;
    this.#log = log;
    this.#compressed = new LRUCache({ maxSize: memoryBytes, sizeCalculation: (bytes) => bytes.length + 512 });
  }

  /** Preconditions and ranges apply to status 200 alone. `extra` headers go on every answer. */
  send(exchange: Exchange, content: Representation, status: number, extra?: HeaderList): void {
    const range =
      status === 200 && exchange.method === 'GET' ? chooseRange(exchange.headers, content.size, content) : undefined;
    const encoding = content.compressible && !range ? this.#encodingFor(exchange, content) : undefined;
    const etag = encoding ? content.etag.replace(/"?$/, `-${encoding}$&`) : content.etag;
    const verdict =
      status === 200 && hasConditions(exchange.headers)
        ? checkPreconditions(exchange.headers, { etag, modified: content.modified })
        : undefined;
    let headers = content.wholeHeaders;
    if (status !== 200) headers = withoutHeaders(content.headers, (name) => name === 'last-modified');
    else if (encoding) headers = [...content.headers, 'etag', etag];
    if (extra) headers = [...headers, ...extra];

    if (verdict === 412) exchange.fail('precondition_failed');
    else if (verdict === 304) exchange.respond(304, withoutHeaders(headers, describesContent), undefined);
    else if (range === 'unsatisfiable')
      exchange.fail('range_not_satisfiable', ['content-range', `bytes */${content.size}`]);
    else if (encoding)
      this.#sendCompressed(exchange, status, [...headers, 'content-encoding', encoding], content, encoding);
    else if (!range) this.#sendPart(exchange, status, headers, content, 0, content.size);
    else {
      const part = ['content-range', `bytes ${range.start}-${range.end}/${content.size}`];
      this.#sendPart(exchange, 206, [...headers, ...part], content, range.start, range.end + 1);
    }
  }

  #encodingFor(exchange: Exchange, { hash }: Representation): Encoding | undefined {
    const encoding = chooseEncoding(exchange.header('accept-encoding'));
    return encoding && (canCompress() || this.#compressed.has(encoding + hash)) ? encoding : undefined;
  }

  #sendCompressed(
    exchange: Exchange,
    status: number,
    headers: HeaderList,
    { hash, bytes }: Representation,
    encoding: Encoding,
  ): void {
    const key = encoding + hash;
    const ready = this.#compressed.get(key);
    if (ready) {
      exchange.respond(status, headers, ready);
      return;
    }
    const make = async (): Promise<Buffer> => {
      const made = await compress(bytes ?? (await this.#blobs.read(hash)), encoding, true);
      const kept = Buffer.from(new Uint8Array(made).buffer);
      this.#compressed.set(key, kept);
      return kept;
    };
    const making = this.#compressing.get(key) ?? make().finally(() => this.#compressing.delete(key));
    this.#compressing.set(key, making);
    this.#guard(
      exchange,
      making.then((made) => exchange.respond(status, headers, made)),
    );
  }

  #sendPart(
    exchange: Exchange,
    status: number,
    headers: HeaderList,
    { hash, size, bytes }: Representation,
    start: number,
    end: number,
  ): void {
    const respond = (all: Uint8Array): void =>
      exchange.respond(status, headers, end - start === size ? all : all.subarray(start, end));
    const held = bytes ?? this.#blobs.peek(hash);
    if (held) respond(held);
    else if (exchange.method === 'HEAD') exchange.respond(status, headers, undefined, size);
    else if (size <= SMALL_BLOB_BYTES) this.#guard(exchange, this.#blobs.read(hash).then(respond));
    else this.#guard(exchange, this.#stream(exchange, status, headers, hash, start, end));
  }

  async #stream(
    exchange: Exchange,
    status: number,
    headers: HeaderList,
    hash: string,
    start: number,
    end: number,
  ): Promise<void> {
    const file = await this.#blobs.open(hash);
    try {
      let wake = (): void => {};
      exchange.onDrain = () => wake();
      exchange.whenClosed(() => wake());
      exchange.start(status, headers, end - start);
      for (let at = start; at < end && !exchange.closed; ) {
        const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(Math.min(READ_BYTES, end - at)), {
          position: at,
        });
        if (bytesRead === 0) throw new Error(`blob ${hash} is shorter than its manifest says`);
        at += bytesRead;
        if (exchange.write(buffer.subarray(0, bytesRead)) || exchange.closed) continue;
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
      }
      exchange.end();
    } finally {
      await file.close();
    }
  }

  #guard(exchange: Exchange, work: Promise<void>): void {
    work.catch((error) => {
      this.#log.error({ requestId: exchange.requestId }, `cannot read a file from the replica: ${messageOf(error)}`);
      exchange.fail('unavailable');
    });
  }
}
