import { needCall } from '../link.ts';
import { exchange } from './exchange.ts';
import { WebHeaders } from './headers.ts';
import { WebMessage } from './message.ts';
import { Payload } from './payload.ts';
import { RequestParts, WebRequest } from './request.ts';
import { isRedirect, WebResponse } from './response.ts';

const MAX_REDIRECTS = 20;
const ABOUT_BODY = ['content-type', 'content-length', 'content-encoding', 'content-language', 'content-location'];
const CREDENTIALS = ['authorization', 'cookie', 'proxy-authorization'];

function redirected(request: WebRequest, status: number, location: string): WebRequest {
  const url = new URL(location, request.url);
  const headers = new WebHeaders(request.headers);
  const sent = WebMessage.payloadOf(request);
  const becomesGet = status === 303 ? request.method !== 'HEAD' : status <= 302 && request.method === 'POST';
  if (becomesGet) for (const name of ABOUT_BODY) headers.delete(name);
  if (url.origin !== new URL(request.url).origin) for (const name of CREDENTIALS) headers.delete(name);
  if (sent && !becomesGet && sent.whole === undefined)
    throw new TypeError(`fetch cannot follow the redirect to ${url.origin}: the body was a stream, and has been sent`);
  const fields = {
    url: url.href,
    method: becomesGet ? 'GET' : request.method,
    redirect: 'follow',
    signal: request.signal,
  };
  return new WebRequest(new RequestParts(fields, sent && !becomesGet ? new Payload(sent.whole) : undefined, headers));
}

/** Each hop is a request of its own to the host, and so meets its address policy. */
export async function fetchResource(input: unknown, init?: unknown): Promise<WebResponse> {
  needCall('fetch()');
  let request = new WebRequest(input, init);
  for (let hops = 0; ; hops++) {
    if (!/^https?:/.test(request.url))
      throw new TypeError(`fetch takes http and https addresses, but not ${new URL(request.url).protocol}`);
    const { response, free } = await exchange(request);
    const location = isRedirect(response.status) ? response.headers.get('location') : null;
    if (location === null || request.redirect === 'manual')
      return WebResponse.place(response, request.url.replace(/#.*/, ''), hops > 0);
    free();
    if (request.redirect === 'error') throw new TypeError('fetch met a redirect, and its redirect option is "error"');
    if (hops === MAX_REDIRECTS) throw new TypeError(`fetch met more than ${MAX_REDIRECTS} redirects`);
    request = redirected(request, response.status, location);
  }
}
