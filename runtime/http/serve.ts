// Hands the engine's fetch event to the module's default export, or to its listeners.
import { kindOf, type OwnBytes } from '../bytes.ts';
import { define } from '../define.ts';
import { moduleEnv, nodeContext } from '../environment.ts';
import { hooks, loaded } from '../guest.ts';
import { link, type Untyped } from '../link.ts';
import { after } from '../records.ts';
import { engine, engineStreams, forEngine } from './engine.ts';
import { WebMessage } from './message.ts';
import { Payload } from './payload.ts';
import { RequestParts, WebRequest } from './request.ts';
import { WebResponse } from './response.ts';

interface EngineEvent {
  request: Request;
  respondWith(response: Response | Promise<Response>): void;
  waitUntil(work: Promise<unknown>): void;
}

/** As UTF-8, such a text is still small enough to be written before the response is sent. */
const MAX_PLAIN_TEXT_LENGTH = 262_144;

/** Handlers besides `fetch`, by their names. Each of these answers the requests that are for its handler, and no others. */
export const dispatchers: Record<string, (request: WebRequest) => unknown> = {};

let listeners: Untyped[] = [];
let current: EngineEvent | undefined;

function waitUntil(work: unknown): void {
  current?.waitUntil(Promise.resolve(work).catch(console.error));
}

export class CallContext {
  props = {};
  waitUntil = waitUntil;

  get node(): unknown {
    return nodeContext();
  }

  /** There is no origin server behind a function, so an exception still gives 500. */
  passThroughOnException(): void {}
}

function payloadOf(source: Request): Payload {
  return new Payload(undefined, undefined, undefined, {
    stream(): ReadableStream {
      const stream = source.body ?? (new engine.Response('').body as ReadableStream);
      engineStreams.set(stream, stream);
      return stream;
    },
    bytes: async (): Promise<OwnBytes> => new Uint8Array(await source.arrayBuffer()),
  });
}

function requestOf(source: Request): WebRequest {
  const { url, method } = source;
  const payload = method === 'GET' || method === 'HEAD' ? undefined : payloadOf(source);
  return new WebRequest(new RequestParts({ url, method, redirect: 'manual' }, payload, source));
}

function askListeners(request: WebRequest): unknown {
  const answers: unknown[] = [];
  const respondWith = (response: unknown): number => answers.push(response);
  const event = Object.assign(new CallContext(), { type: 'fetch', request, respondWith });
  for (const listener of listeners) {
    if (typeof listener === 'function') listener(event);
    else listener.handleEvent(event);
    if (answers.length > 0) return answers[0];
  }
  throw new Error('no fetch listener called respondWith() before it returned');
}

export function hasHandler(name: string): boolean {
  const main = link.exports?.default;
  return typeof main?.[name] === 'function' || typeof main?.prototype?.[name] === 'function';
}

/** The default export is an object of handlers, or a class whose instances have `env` and `ctx` already. */
export function callHandler(name: string, context: CallContext, ...values: unknown[]): unknown {
  const main = link.exports?.default;
  if (typeof main[name] === 'function') return main[name](...values, moduleEnv, context);
  return new main(context, moduleEnv)[name](...values);
}

/** The dispatchers whose handlers the module has. */
let dispatched: string[] = [];

function ask(request: WebRequest): unknown {
  for (let at = 0; at < dispatched.length; at++) {
    const answer = dispatchers[dispatched[at]](request);
    if (answer) return answer;
  }
  const main = link.exports?.default;
  if (typeof main?.fetch === 'function') return main.fetch(request, moduleEnv, new CallContext());
  if (hasHandler('fetch')) return callHandler('fetch', new CallContext(), request);
  if (listeners.length > 0 || dispatched.length === 0) return askListeners(request);
  throw new TypeError('the module has no handler for this request or event');
}

/** Only a failed call tells the client that its response is not whole. */
function breakOff(error: unknown): void {
  hooks.report(error);
  link.imports['wasi:cli/exit@0.2.10']?.exit({ tag: 'err' });
}

function toEngine(response: unknown, request: WebRequest): Response {
  if (!(response instanceof WebResponse) || response.status === 0) {
    const given = response instanceof WebResponse ? 'Response.error()' : kindOf(response);
    throw new TypeError(`the fetch handler must give a Response, but gave ${given}`);
  }
  const { status } = response;
  const text = WebMessage.plainTextOf(response);
  if (text && text.length < MAX_PLAIN_TEXT_LENGTH) return new engine.Response(text, { status });
  const { headers, body } = forEngine(response, request.method === 'HEAD' || status === 304, breakOff);
  return new engine.Response(body, { status, headers });
}

function failure(error: unknown): Response {
  hooks.report(error);
  return new engine.Response(null, { status: 500 });
}

/** It makes no promise of its own, to keep small handlers quick. */
function answer(source: Request): Response | Promise<Response> {
  try {
    const request = requestOf(source);
    const response = after(
      after(loaded(), () => ask(request)),
      (given) => toEngine(given, request),
    );
    return response instanceof engine.Response ? response : Promise.resolve(response as Response).catch(failure);
  } catch (error) {
    return failure(error);
  }
}

function checkProgram(): void {
  // Some routers give a function for any name.
  const main = link.exports?.default;
  dispatched = Object.keys(dispatchers).filter((name) => hasHandler(name) && name in Object(main.prototype ?? main));
  if (!link.facts.answersFetch || hasHandler('fetch') || listeners.length + dispatched.length > 0) return;
  throw new TypeError('the module answers no request. Give it: export default { fetch(request, env, ctx) { … } }');
}

export function installServing(): void {
  const { removeEventListener } = globalThis;
  define(globalThis, {
    addEventListener(type: string, listener: Untyped, options: Untyped): void {
      if (type === 'fetch') listeners.push(listener);
      else engine.addEventListener(type, listener, options);
    },
    removeEventListener(type: string, listener: Untyped, options: Untyped): void {
      if (type === 'fetch') listeners = listeners.filter((other) => other !== listener);
      else removeEventListener(type, listener, options);
    },
  });
  hooks.beforeProgram = () => {
    listeners = [];
  };
  hooks.afterProgram = checkProgram;
  link.offered.waitUntil = waitUntil;
  link.offered.onFetch = (event: EngineEvent): void => {
    current = event;
    event.respondWith(answer(event.request));
  };
}
