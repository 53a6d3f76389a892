// Each call starts from the snapshot, and so would repeat all work that is done at a first use. This does the part of
// it that no program can notice while the snapshot is made.
import { forEngine } from './http/engine.ts';
import { WebMessage } from './http/message.ts';
import { WebRequest } from './http/request.ts';
import { WebResponse } from './http/response.ts';
import { link } from './link.ts';

/** The interpreter keeps what it has learnt about a function once that has run often enough. */
const ROUNDS = 20;

/** Before the program, which may replace what this calls. */
export async function warmLayer(): Promise<void> {
  for (let round = 0; round < ROUNDS; round++) {
    const request = new WebRequest('http://a.invalid/?a=b', { method: 'POST', body: '{}', headers: { a: 'b' } });
    const response = WebResponse.json([await request.json(), new URL(request.url).searchParams.get('a')]);
    response.headers.set('a', `${request.headers.get('A')}`);
    await new WebResponse(response.clone().body, response).text();
    forEngine(response, false, () => {});
    WebMessage.plainTextOf(new WebResponse('text'));
  }
  // The engine's library for digests takes milliseconds to set itself up.
  for (const name of ['SHA-1', 'SHA-256']) await crypto.subtle.digest(name, new Uint8Array(1));
}

/** Hono builds its router at the first request. Matching a path runs none of the app's code. */
export function warmProgram(): void {
  const app = link.exports?.default;
  if (app?.router?.name === 'SmartRouter' && Array.isArray(app.routes)) app.router.match('GET', '/ /');
}
