import type { Transform } from 'node:stream';
import { type HeaderList, headerValue } from '../../bus/headers.ts';
import {
  canCompress,
  chooseEncoding,
  compress,
  createCompressor,
  type Encoding,
  isCompressible,
} from '../http/encodings.ts';
import type { Exchange, ResponseSink } from '../http/exchange.ts';
import type { ErrorCode } from '../http/failures.ts';
import { mayCompress } from '../static/representation.ts';

/** Each response is compressed anew, which a small one does not repay. */
const MIN_BYTES = 1_024;

/** Passes a function's response on to the client, compressed if both allow it. */
export class Compressing implements ResponseSink {
  onDrain = (): void => {};
  readonly #exchange: Exchange;
  #compressor: Transform | undefined;

  constructor(exchange: Exchange) {
    this.#exchange = exchange;
  }

  respond(status: number, given: HeaderList, body: Uint8Array | undefined, length?: number): void {
    const exchange = this.#exchange;
    const [headers, encoding] = this.#negotiate(status, given, body?.length ?? 0);
    if (!encoding || !body) exchange.respond(status, headers, body, length);
    else
      compress(body, encoding, false).then(
        (made) => exchange.respond(status, headers, made),
        () => exchange.fail('internal_error'),
      );
  }

  start(status: number, given: HeaderList, length: number | undefined): void {
    const exchange = this.#exchange;
    const [headers, encoding] = this.#negotiate(status, given, length ?? Infinity);
    exchange.onDrain = () => this.onDrain();
    exchange.start(status, headers, encoding ? undefined : length);
    if (!encoding || exchange.closed) return;
    const compressor = createCompressor(encoding);
    compressor.on('data', (bytes) => exchange.write(bytes) || compressor.pause());
    compressor.on('drain', () => this.onDrain());
    compressor.on('end', () => exchange.end());
    compressor.on('error', () => exchange.fail('internal_error'));
    exchange.onDrain = () => compressor.resume();
    exchange.whenClosed(() => compressor.destroy());
    this.#compressor = compressor;
  }

  write(bytes: Uint8Array): boolean {
    return (this.#compressor ?? this.#exchange).write(bytes);
  }

  end(): void {
    (this.#compressor ?? this.#exchange).end();
  }

  fail(code: ErrorCode): void {
    this.#exchange.fail(code);
  }

  #negotiate(status: number, headers: HeaderList, length: number): [HeaderList, Encoding?] {
    if (length < MIN_BYTES || status === 204 || status === 206 || status === 304) return [headers];
    if (!isCompressible(headerValue(headers, 'content-type') ?? '') || !mayCompress(headers)) return [headers];
    const encoding = canCompress() ? chooseEncoding(this.#exchange.header('accept-encoding')) : undefined;
    if (!encoding) return [[...headers, 'vary', 'accept-encoding']];
    // A strong tag promises the same bytes, and these are others.
    const weakened = headers.map((text, at) =>
      at % 2 === 1 && headers[at - 1] === 'etag' ? text.replace(/^"/, 'W/"') : text,
    );
    return [[...weakened, 'vary', 'accept-encoding', 'content-encoding', encoding], encoding];
  }
}
