import { type HeaderList, headerValue, withoutHeaders } from '../../bus/headers.ts';
import { MAX_SOCKET_DATA_BYTES, MAX_SOCKET_MESSAGE_BYTES } from '../../config/limits.ts';
import { acknowledges, EVENT_HEADER } from '../../events/envelope.ts';
import type { Exchange, ResponseSink } from '../http/exchange.ts';
import type { ErrorCode } from '../http/failures.ts';
import type { ClientSocket } from './client-socket.ts';

const isWithheld = (name: string): boolean =>
  name === EVENT_HEADER.socketData || name.startsWith('content-') || /^sec-websocket-(?!protocol$)/.test(name);

/** Takes the response to a handshake's call. A 2xx opens the socket, and its body is dropped. Any other goes to the client. */
export class HandshakeSink implements ResponseSink {
  onDrain = (): void => {};
  /** Ends the call. */
  cancel = (): void => {};
  readonly #exchange: Exchange;
  readonly #socket: ClientSocket;
  readonly #complain: (text: string) => void;
  #state: 'asking' | 'accepted' | 'refused' = 'asking';
  #droppedBytes = 0;

  constructor(exchange: Exchange, socket: ClientSocket, complain: (text: string) => void) {
    this.#exchange = exchange;
    this.#socket = socket;
    this.#complain = complain;
    exchange.onDrain = () => this.onDrain();
  }

  respond(status: number, headers: HeaderList, body: Uint8Array | undefined): void {
    if (!this.#accepts(status, headers)) this.#exchange.respond(status, headers, body);
  }

  start(status: number, headers: HeaderList, length: number | undefined): void {
    if (this.#accepts(status, headers)) return;
    this.#exchange.start(status, headers, length);
    this.#exchange.whenClosed(() => this.cancel());
  }

  write(bytes: Uint8Array): boolean {
    if (this.#state === 'refused') return this.#exchange.write(bytes);
    this.#droppedBytes += bytes.length;
    if (this.#droppedBytes > MAX_SOCKET_MESSAGE_BYTES) this.cancel();
    return true;
  }

  end(): void {
    if (this.#state === 'refused') this.#exchange.end();
  }

  fail(code: ErrorCode): void {
    if (this.#state === 'asking') this.#refuse();
    if (this.#state === 'refused') this.#exchange.fail(code);
  }

  #accepts(status: number, headers: HeaderList): boolean {
    const [exchange, data] = [this.#exchange, headerValue(headers, EVENT_HEADER.socketData)];
    const bytes = Buffer.byteLength(data ?? '');
    if (!acknowledges(status) || bytes > MAX_SOCKET_DATA_BYTES) {
      this.#refuse();
      if (!acknowledges(status)) return false;
      this.#complain(`its ${EVENT_HEADER.socketData} has ${bytes} bytes, but the limit is ${MAX_SOCKET_DATA_BYTES}`);
      exchange.fail('guest_failed');
      return false;
    }
    this.#state = 'accepted';
    this.#socket.origin.data = data;
    this.#socket.open((events) =>
      exchange.closed ? undefined : exchange.upgrade?.(withoutHeaders(headers, isWithheld), events),
    );
    return true;
  }

  #refuse(): void {
    this.#state = 'refused';
    this.#socket.refuse();
  }
}
