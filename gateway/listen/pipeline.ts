import type { IncomingMessage, ServerResponse } from 'node:http';
import { MAX_PIPELINED_BYTES, MAX_PIPELINED_REQUESTS } from '../../config/limits.ts';

const waitingOn = new WeakMap<object, { requests: number; bytes: number }>();

/**
 * node:http hands over pipelined requests as fast as it parses them. This holds each back until the response before it
 * has left, so that a connection keeps one file open and one call running, however little its client reads.
 */
export function inTurn(request: IncomingMessage, response: ServerResponse, serve: () => void): void {
  if (response.socket) {
    serve();
    return;
  }
  const waiting = waitingOn.get(request.socket) ?? { requests: 0, bytes: 0 };
  const bytes = request.rawHeaders.reduce((sum, text) => sum + text.length, request.url?.length ?? 0);
  waitingOn.set(request.socket, waiting);
  if (waiting.requests >= MAX_PIPELINED_REQUESTS || waiting.bytes + bytes > MAX_PIPELINED_BYTES) {
    // Nothing behind this is ever served. Once a few such responses wait, node:http stops reading the connection.
    waiting.requests = Infinity;
    response.writeHead(503, { connection: 'close', 'retry-after': '1', 'content-length': 0 }).end();
    return;
  }
  waiting.requests++;
  waiting.bytes += bytes;
  response.once('socket', () => {
    waiting.requests--;
    waiting.bytes -= bytes;
    // node:http is still handing the connection over.
    process.nextTick(() => request.socket.destroyed || serve());
  });
}
