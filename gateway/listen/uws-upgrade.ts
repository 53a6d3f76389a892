import type { HttpResponse, TemplatedApp, us_socket_context_t, WebSocket } from 'uWebSockets.js';
import { type HeaderList, headerValue, withoutHeaders } from '../../bus/headers.ts';
import type { SocketMessage } from '../../bus/socket-orders.ts';
import { MAX_SOCKET_MESSAGE_BYTES, MAX_UNSENT_SOCKET_BYTES, SILENT_SOCKET_MS } from '../../config/limits.ts';
import type { RequestLine } from '../http/exchange.ts';
import { CLOSE, isHandshake, type Wire, type WireEvents } from '../http/wire.ts';
import type { UpgradeRoute } from './upgrades.ts';
import { lineOf, UwsExchange } from './uws-exchange.ts';
import { writeHeaders } from './uws-head.ts';

const SENT_WHOLE = 1;
/** The library's reason for a message beyond `maxPayloadLength`. It then closes with no frame. */
const TOO_LARGE = 'Received too big message';

class UwsWire implements Wire {
  readonly events: WireEvents;
  /** Undefined once it has closed. */
  socket: WebSocket<{ wire: UwsWire }> | undefined;

  constructor(events: WireEvents) {
    this.events = events;
  }

  send(messages: SocketMessage[]): number {
    if (messages.length === 1) {
      if (this.socket?.send(messages[0].bytes, !messages[0].isText) === SENT_WHOLE) return 0;
    } else
      this.socket?.cork(() => {
        for (const { bytes, isText } of messages) this.socket?.send(bytes, !isText);
      });
    return this.unsentBytes();
  }

  unsentBytes(): number {
    return this.socket?.getBufferedAmount() ?? 0;
  }

  close(code: number, reason: string): void {
    this.socket?.end(code, reason);
  }

  cut(): void {
    this.socket?.close();
  }
}

class UwsHandshake extends UwsExchange {
  readonly #response: HttpResponse;
  readonly #context: us_socket_context_t;

  constructor(
    line: RequestLine,
    route: UpgradeRoute & { mended: boolean },
    response: HttpResponse,
    context: us_socket_context_t,
  ) {
    super(line, route.observer, response, route.mended);
    this.#response = response;
    this.#context = context;
  }

  override upgrade(headers: HeaderList, events: WireEvents): Wire {
    const [response, wire] = [this.#response, new UwsWire(events)];
    const protocol = headerValue(headers, 'sec-websocket-protocol') ?? '';
    this.status = 101;
    this.close();
    response.cork(() => {
      response.writeStatus('101 Switching Protocols');
      writeHeaders(
        response,
        withoutHeaders(headers, (name) => name === 'sec-websocket-protocol'),
        undefined,
      );
    });
    // After a cork, the library reads the response's state, which an upgrade has freed. It then closes sockets at random.
    response.upgrade({ wire }, this.header('sec-websocket-key') as string, protocol, '', this.#context);
    return wire;
  }
}

export function upgradeOnUws(app: TemplatedApp, route: UpgradeRoute & { mended: boolean }, onClose: () => void): void {
  app.ws<{ wire: UwsWire }>('/*', {
    maxPayloadLength: MAX_SOCKET_MESSAGE_BYTES,
    idleTimeout: SILENT_SOCKET_MS / 1_000,
    sendPingsAutomatically: true,
    // Our own limit comes first. This one is for the pongs that the library sends by itself.
    maxBackpressure: 2 * MAX_UNSENT_SOCKET_BYTES,
    closeOnBackpressureLimit: true,
    upgrade(response, request, context) {
      const line = lineOf(request, route.mended, route.secure);
      const exchange = isHandshake((name) => headerValue(line.headers, name))
        ? new UwsHandshake(line, route, response, context)
        : new UwsExchange(line, route.observer, response, route.mended);
      route.handle(exchange);
      exchange.outlive();
    },
    open(socket) {
      socket.getUserData().wire.socket = socket;
    },
    // The library reuses the message's memory once this returns.
    message: (socket, bytes, isBinary) =>
      socket.getUserData().wire.events.onMessage({ bytes: new Uint8Array(bytes.slice(0)), isText: !isBinary }),
    close(socket, code, bytes) {
      const [{ wire }, reason] = [socket.getUserData(), Buffer.from(bytes).toString()];
      wire.socket = undefined;
      onClose();
      if (code !== CLOSE.abnormal) wire.events.onClose(code || CLOSE.noCode, reason);
      else wire.events.onClose(reason === TOO_LARGE ? CLOSE.tooLarge : code, '');
    },
  });
}
