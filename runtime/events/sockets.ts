// `env.SOCKETS`, and the handlers `webSocketOpen`, `webSocketMessage` and `webSocketClose`.
import { fromUtf8, kindOf, viewOf } from '../bytes.ts';
import { bindings } from '../environment.ts';
import type { WebRequest } from '../http/request.ts';
import { WebResponse } from '../http/response.ts';
import { CallContext, callHandler, dispatchers, hasHandler } from '../http/serve.ts';
import { hosted, link, type Untyped } from '../link.ts';
import { attribute, trusted } from './headers.ts';
import { sending } from './host.ts';

const NORMAL_CLOSE = 1000;

const ask = (operation: string, ...values: unknown[]): Untyped =>
  sending(() => hosted('maki:events/sockets@0.1.0', 'a WebSocket')[operation](...values));

function dataOf(message: unknown): { tag: string; val: unknown } {
  if (typeof message === 'string') return { tag: 'text', val: message.toWellFormed() };
  const bytes = viewOf(message);
  if (!bytes) throw new TypeError(`a socket takes a string or bytes, but got ${kindOf(message)}. Use JSON.stringify()`);
  return { tag: 'binary', val: bytes };
}

class Socket {
  readonly id: string;

  constructor(id: string) {
    this.id = `${id}`;
  }

  send(message: unknown): boolean {
    return ask('send', this.id, dataOf(message));
  }

  close(code = NORMAL_CLOSE, reason = ''): boolean {
    return ask('close', this.id, code === (code & 0xffff) ? code : 0, `${reason}`);
  }

  join(topic: string): boolean {
    return ask('join', this.id, `${topic}`);
  }

  leave(topic: string): boolean {
    return ask('leave', this.id, `${topic}`);
  }
}

const done = (): WebResponse => new WebResponse(null, { status: 204 });

/** A header takes only ASCII for certain. */
const toAsciiJson = (value: unknown): string =>
  JSON.stringify(value).replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);

async function open(request: WebRequest, id: string): Promise<WebResponse> {
  const socket = Object.assign(new Socket(id), { url: request.url, data: undefined });
  const given = await callHandler('webSocketOpen', new CallContext(), socket, request);
  const response = given instanceof WebResponse ? given : done();
  if (socket.data !== undefined && response.ok) response.headers.set('maki-socket-data', toAsciiJson(socket.data));
  return response;
}

async function hear(request: WebRequest, id: string): Promise<WebResponse> {
  let data: unknown = request.headers.get('maki-socket-data') ?? undefined;
  try {
    // A `fetch` that accepted the socket may have set any text.
    data = JSON.parse(data as string);
  } catch {}
  const socket = Object.assign(new Socket(id), {
    url: new URL(request.url).origin + attribute(request, 'subject'),
    data,
  });
  const [code, buffer] = [request.headers.get('maki-close-code'), await request.arrayBuffer()];
  const content = request.headers.get('content-type')?.startsWith('text/') ? fromUtf8(new Uint8Array(buffer)) : buffer;
  const name = code === null ? 'webSocketMessage' : 'webSocketClose';
  if (!hasHandler(name)) return done();
  const reply = await callHandler(name, new CallContext(), socket, ...(code === null ? [] : [Number(code)]), content);
  // An arrow function may pass on the result of `send`.
  if (code !== null || reply === undefined || reply === null || typeof reply === 'boolean') return done();
  if (reply instanceof WebResponse) return reply;
  const { tag, val } = dataOf(reply);
  const type = tag === 'text' ? 'text/plain' : 'application/octet-stream';
  // An empty body is no reply, so an empty message has to be sent.
  if ((val as { length: number }).length === 0) socket.send(reply);
  return new WebResponse(val, { headers: { 'content-type': type } });
}

function dispatch(request: WebRequest): unknown {
  const id = trusted(request, 'maki-socket');
  if (id === undefined) return undefined;
  if (request.headers.has('maki-trigger')) return hear(request, id);
  if (hasHandler('webSocketOpen')) return open(request, id);
  return hasHandler('fetch') ? undefined : done();
}

Object.assign(dispatchers, { webSocketOpen: dispatch, webSocketMessage: dispatch, webSocketClose: dispatch });

if (!link.facts.envNames.includes('SOCKETS'))
  bindings.SOCKETS ??= {
    get: (id: string): Socket => new Socket(id),
    broadcast(topic: string, message: unknown, { except }: { except?: Socket | string } = {}): void {
      ask('broadcast', `${topic}`, dataOf(message), typeof except === 'object' ? except.id : except);
    },
  };
