import { WebHeaders } from './headers.ts';
import { WebMessage } from './message.ts';
import { Payload } from './payload.ts';

const REDIRECTS = [301, 302, 303, 307, 308];

export const isRedirect = (status: number): boolean => REDIRECTS.includes(status);
export const allowsBody = (status: number): boolean => status !== 204 && status !== 205 && status !== 304;

interface WebResponseInit {
  status?: number;
  statusText?: string;
  headers?: HeadersInit | WebHeaders;
}

export class WebResponse extends WebMessage {
  #status: number;
  readonly #statusText: string;
  #url = '';
  #redirected = false;

  constructor(body?: unknown, init?: WebResponseInit | null) {
    const status = init?.status === undefined ? 200 : Math.trunc(init.status);
    if (!(status >= 200 && status <= 599))
      throw new RangeError(`a response's status must be from 200 to 599, but is ${init?.status}`);
    const isAbsent = body === undefined || body === null || (body === '' && !allowsBody(status));
    if (!isAbsent && !allowsBody(status)) throw new TypeError(`a response with status ${status} cannot have a body`);
    super(
      isAbsent ? undefined : body instanceof Payload ? body : Payload.of(body),
      init?.headers === undefined ? undefined : new WebHeaders(init.headers),
    );
    this.#status = status;
    this.#statusText = `${init?.statusText ?? ''}`;
  }

  /** Says where a fetched response came from. */
  static place(response: WebResponse, url: string, redirected: boolean): WebResponse {
    response.#url = url;
    response.#redirected = redirected;
    return response;
  }

  static json(value: unknown, init?: WebResponseInit): WebResponse {
    const text = JSON.stringify(value);
    if (text === undefined) throw new TypeError(`${typeof value} cannot be written as JSON`);
    return new WebResponse(new Payload(text, 'application/json'), init);
  }

  static redirect(url: unknown, status = 302): WebResponse {
    if (!isRedirect(status)) throw new RangeError(`a redirect's status must be one of ${REDIRECTS.join(', ')}`);
    return new WebResponse(null, { status, headers: { location: new URL(`${url}`).href } });
  }

  static error(): WebResponse {
    const response = new WebResponse();
    response.#status = 0;
    return response;
  }

  get status(): number {
    return this.#status;
  }

  get statusText(): string {
    return this.#statusText;
  }

  get ok(): boolean {
    return this.#status >= 200 && this.#status < 300;
  }

  get url(): string {
    return this.#url;
  }

  get redirected(): boolean {
    return this.#redirected;
  }

  get type(): string {
    return this.#status === 0 ? 'error' : 'default';
  }

  clone(): WebResponse {
    if (this.#status === 0) return WebResponse.error();
    const copy = new WebResponse(WebMessage.payloadOf(this)?.clone(), this);
    return WebResponse.place(copy, this.#url, this.#redirected);
  }
}
