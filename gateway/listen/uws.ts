import type { TemplatedApp, us_listen_socket, us_socket } from 'uWebSockets.js';
import { checkPortIsFree, type Listener, type ListenOptions, listenError } from './listener.ts';
import type { Uws } from './load-uws.ts';
import { lineOf, UwsExchange } from './uws-exchange.ts';

/** The library cannot take a socket over, so a successor has to listen beside it. */
const SHARED_PORT = 0;

/** Has the app pass every request on. */
export function routeAll({ mended }: Uws, app: TemplatedApp, options: ListenOptions, secure: boolean): TemplatedApp {
  const { observer, handle, upgrades } = options;
  upgrades?.addApp(app, { observer, handle, secure, mended });
  return app.any('/*', (response, request) => {
    const exchange = new UwsExchange(lineOf(request, mended, secure), observer, response, mended);
    handle(exchange);
    exchange.outlive();
  });
}

export async function listenUws(uws: Uws, options: ListenOptions): Promise<Listener> {
  const { host, port, flag } = options;
  const app = routeAll(uws, uws.App(), options, false);
  // The typings lack the form that takes both a host and options.
  const listen = app.listen as unknown as (
    host: string,
    port: number,
    options: number,
    done: (socket: us_listen_socket | false) => void,
  ) => void;
  const socket = await new Promise<us_listen_socket | false>((done) => listen.call(app, host, port, SHARED_PORT, done));
  if (!socket) {
    // uWebSockets.js does not say why it cannot listen, so Node tries the same address.
    await checkPortIsFree(options);
    throw listenError(new Error('uWebSockets.js refused the address'), host, port, flag);
  }
  return {
    kind: 'uWebSockets.js',
    port: uws.us_socket_local_port(socket as us_socket),
    stop: () => uws.us_listen_socket_close(socket),
  };
}
