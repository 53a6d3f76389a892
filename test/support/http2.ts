import { EventEmitter } from 'node:events';
import { connect } from 'node:http2';
import { HOP_BY_HOP } from '../../bus/headers.ts';

/** `tls` has the name and the certificate to expect. */
export const connectHttp2 = (port, tls, options) =>
  connect(`https://127.0.0.1:${port}`, {
    maxSessionMemory: 100,
    maxSendHeaderBlockLength: 1 << 20,
    ...tls,
    ...options,
  }).on('error', () => {});

/** A request over HTTP/2 that behaves like one of node:http, so that one suite serves both. */
export function requestOn(session, { method = 'GET', path, headers: { host, ...headers } }) {
  const request = new EventEmitter();
  const own = Object.entries(headers).filter(([name]) => !HOP_BY_HOP.has(name.toLowerCase()));
  let stream;
  const begin = (more, endStream = false) => {
    if (stream) return stream;
    const head = { ':method': method, ':path': path, ':authority': host, ...more, ...Object.fromEntries(own) };
    stream = session.request(head, { endStream });
    stream.on('response', ({ ':status': statusCode, ...all }) =>
      request.emit('response', Object.assign(stream, { statusCode, headers: all, socket: session.socket })),
    );
    for (const event of ['continue', 'drain', 'close']) stream.on(event, () => request.emit(event));
    return stream.on('error', (error) => request.listenerCount('error') > 0 && request.emit('error', error));
  };
  if (headers.expect) begin();
  return Object.assign(request, {
    write: (bytes) => begin().write(bytes),
    end(body) {
      const stated = body !== undefined && !headers['transfer-encoding'];
      if (stream || body !== undefined) begin(stated && { 'content-length': Buffer.byteLength(body) }).end(body);
      else begin({}, true);
      return request;
    },
    // With no error, Node would end the body as if it were whole.
    destroy: () => stream?.destroy(new Error('left')),
  });
}
