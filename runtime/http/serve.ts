// Hands the engine's fetch event to the module's default export, or to its listeners.
import { type Bytes, kindOf } from '../bytes.ts';
import { define } from '../define.ts';
import { moduleEnv, nodeContext } from '../environment.ts';
import { hooks, loaded } from '../guest.ts';
import { link, type Untyped } from '../link.ts';
import { engine, engineStreams, forEngine } from './engine.ts';
import { Payload } from './payload.ts';
import { RequestParts, WebRequest } from './request.ts';
import { WebResponse } from './response.ts';

interface EngineEvent {
  request: Request;
  respondWith(response: Promise<Response>): void;
  waitUntil(work: Promise<unknown>): void;
}

let listeners: Untyped[] = [];
let current: EngineEvent | undefined;

function waitUntil(work: unknown): void {
  current?.waitUntil(Promise.resolve(work).catch(console.error));
}

class CallContext {
  props = {};
  waitUntil = waitUntil;

  get node(): unknown {
    return nodeContext();
  }

  /** There is no origin server behind a function, so an exception still gives 500. */
  passThroughOnException(): void {}
}

function requestOf(source: Request): WebRequest {
  const { url, method } = source;
  const arriving = {
    stream(): ReadableStream {
      const stream = source.body ?? (new engine.Response('').body as ReadableStream);
      engineStreams.set(stream, stream);
      return stream;
    },
    bytes: async (): Promise<Bytes> => new Uint8Array(await source.arrayBuffer()),
  };
  const payload =
    method === 'GET' || method === 'HEAD' ? undefined : new Payload(undefined, undefined, undefined, arriving);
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

const isClass = (main: Untyped): boolean => typeof main?.prototype?.fetch === 'function';

function ask(request: WebRequest): unknown {
  const main = link.exports?.default;
  if (typeof main?.fetch === 'function') return main.fetch(request, moduleEnv, new CallContext());
  return isClass(main) ? new main(new CallContext(), moduleEnv).fetch(request) : askListeners(request);
}

/** Only a failed call tells the client that its response is not whole. */
function breakOff(error: unknown): void {
  hooks.report(error);
  link.imports['wasi:cli/exit@0.2.10']?.exit({ tag: 'err' });
}

async function answer(source: Request): Promise<Response> {
  try {
    const loading = loaded();
    if (loading) await loading;
    const request = requestOf(source);
    const response = await ask(request);
    if (!(response instanceof WebResponse) || response.status === 0)
      throw new TypeError(
        `the fetch handler must give a Response, but gave ${response instanceof WebResponse ? 'Response.error()' : kindOf(response)}`,
      );
    const { status } = response;
    const { headers, body } = forEngine(response, request.method === 'HEAD' || status === 304, breakOff);
    return new engine.Response(body, { status, headers });
  } catch (error) {
    hooks.report(error);
    return new engine.Response(null, { status: 500 });
  }
}

function checkProgram(): void {
  const main = link.exports?.default;
  if (!link.facts.answersFetch || typeof main?.fetch === 'function' || isClass(main) || listeners.length > 0) return;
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
