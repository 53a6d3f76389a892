import type { TemplatedApp, us_listen_socket, us_socket } from 'uWebSockets.js';
import { once } from 'node:events';
import { createServer } from 'node:net';
import type { HeaderList } from '../../bus/headers.ts';
import { type Listener, type ListenOptions, listenError } from './listener.ts';
import type { Uws } from './load-uws.ts';
import { UwsExchange } from './uws-exchange.ts';

const EXCLUSIVE_PORT = 1;

/** uWebSockets.js does not say why it cannot listen, so Node tries the same address. */
async function whyNot(host: string, port: number): Promise<unknown> {
  const probe = createServer().listen(port, host);
  return once(probe, 'listening').then(
    () => probe.close() && new Error('uWebSockets.js refused the address'),
    (error) => error,
  );
}

export function createUwsApp(uws: Uws, { observer, handle }: ListenOptions, onClose?: () => void): TemplatedApp {
  // Leaves out the header that names the library.
  (uws as { _cfg?: (setting: string) => void })._cfg?.('silent');
  const app = uws.App();
  const onChange = (_response: unknown, connections: unknown): void => void (connections === -1 && onClose?.());
  if (onClose) app.filter(onChange);
  return app.any('/*', (response, request) => {
    const headers: HeaderList = [];
    request.forEach((name, value) => void headers.push(name, value));
    const line = {
      method: request.getCaseSensitiveMethod(),
      path: request.getUrl(),
      query: request.getQuery(),
      headers,
      secure: false,
    };
    const exchange = new UwsExchange(line, observer, response);
    handle(exchange);
    exchange.outlive();
  });
}

export async function listenUws(uws: Uws, options: ListenOptions): Promise<Listener> {
  const { host, port } = options;
  const app = createUwsApp(uws, options);
  // The typings lack the form that takes both a host and options.
  const listen = app.listen as unknown as (
    host: string,
    port: number,
    options: number,
    done: (socket: us_listen_socket | false) => void,
  ) => void;
  const socket = await new Promise<us_listen_socket | false>((done) =>
    listen.call(app, host, port, EXCLUSIVE_PORT, done),
  );
  if (!socket) throw listenError(await whyNot(host, port), host, port, '--port');
  return {
    kind: 'uWebSockets.js',
    port: uws.us_socket_local_port(socket as us_socket),
    stop: () => uws.us_listen_socket_close(socket),
  };
}
