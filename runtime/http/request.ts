import { nodeContext } from '../environment.ts';
import type { Untyped } from '../link.ts';
import { TOKEN, WebHeaders } from './headers.ts';
import { WebMessage } from './message.ts';
import { Payload } from './payload.ts';

const USUAL_METHOD = /^(DELETE|GET|HEAD|OPTIONS|PATCH|POST|PUT)$/i;

interface RequestFields {
  url: string;
  method: string;
  redirect: string;
  signal?: AbortSignal;
  cf?: unknown;
}

/** What a request is made of, when the layer makes it. */
export class RequestParts {
  readonly fields: RequestFields;
  readonly payload: Payload | undefined;
  readonly headers: WebHeaders | { headers: Headers };

  constructor(fields: RequestFields, payload: Payload | undefined, headers: RequestParts['headers']) {
    this.fields = fields;
    this.payload = payload;
    this.headers = headers;
  }
}

function urlOf(given: unknown): string {
  try {
    return new URL(`${given}`).href;
  } catch {
    throw new TypeError(`Invalid URL: ${given}`);
  }
}

function methodOf(given: string): string {
  if (USUAL_METHOD.test(given)) return given.toUpperCase();
  if (!TOKEN.test(given)) throw new TypeError(`${JSON.stringify(given)} is not an HTTP method`);
  return given;
}

function payloadFrom(source: Untyped): Payload | undefined {
  if (source instanceof WebMessage) return WebMessage.payloadOf(source)?.move();
  return (source?.body ?? undefined) === undefined ? undefined : Payload.of(source.body);
}

function partsFrom(input: unknown, init: Untyped): RequestParts {
  const base = input instanceof WebRequest ? input : undefined;
  const method = init?.method === undefined ? (base?.method ?? 'GET') : methodOf(`${init.method}`);
  const redirect = init?.redirect ?? base?.redirect ?? 'follow';
  if (!['follow', 'manual', 'error'].includes(redirect))
    throw new TypeError(`redirect must be "follow", "manual" or "error", but is ${redirect}`);
  const url = base?.url ?? urlOf(input);
  const headers = new WebHeaders(init?.headers ?? base?.headers);
  const takesBody = method !== 'GET' && method !== 'HEAD';
  const own = payloadFrom(init);
  if (own && !takesBody) throw new TypeError(`a ${method} request cannot have a body`);
  if (own && !(init instanceof WebMessage) && !init.headers) headers.delete('content-length');
  const payload = own ?? (takesBody && init?.body !== null ? payloadFrom(base) : undefined);
  const signal = init?.signal === undefined ? base?.signal : (init.signal ?? undefined);
  return new RequestParts({ url, method, redirect, signal, cf: init?.cf }, payload, headers);
}

export class WebRequest extends WebMessage {
  readonly #fields: RequestFields;

  constructor(input: unknown, init?: unknown) {
    const parts = input instanceof RequestParts ? input : partsFrom(input, init);
    super(parts.payload, parts.headers);
    this.#fields = parts.fields;
  }

  get url(): string {
    return this.#fields.url;
  }

  get method(): string {
    return this.#fields.method;
  }

  get redirect(): string {
    return this.#fields.redirect;
  }

  get signal(): AbortSignal {
    this.#fields.signal ??= new AbortController().signal;
    return this.#fields.signal;
  }

  /** Of what Workers tells here, Maki knows the node's name alone. */
  get cf(): unknown {
    this.#fields.cf ??= { colo: nodeContext().name };
    return this.#fields.cf;
  }

  clone(): WebRequest {
    const payload = WebMessage.payloadOf(this)?.clone();
    return new WebRequest(new RequestParts({ ...this.#fields }, payload, new WebHeaders(this.headers)));
  }
}
