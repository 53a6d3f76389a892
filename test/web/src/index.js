import { cases } from './cases.js';
import { refuse } from './failing.ts';
import { exchangeTokens } from './signing.js';

const dates = new Intl.DateTimeFormat('en-US', { timeZone: 'UTC' });
const sha256 = async (bytes) => Buffer.from(await crypto.subtle.digest('SHA-256', bytes)).toString('hex');

/** Each gives a Response, or a value to send as JSON. */
const routes = {
  case: (request, _env, _ctx, name) => cases[name](request.headers.get('x-upstream')),
  tokens: async (request) => exchangeTokens(await request.json()),
  env: (_request, env) => [env.GREETING, process.env.GREETING, process.env.NODE_ENV, dates.format(0)],
  node: (_request, env, ctx) => [ctx.node, Object.keys(env).sort(), import.meta.url, Math.random()],
  echo: (request) =>
    new Response(request.body, {
      headers: { 'x-seen': `${request.method} ${request.url} ${request.headers.get('x-note')}` },
    }),
  cookies: () =>
    new Response(null, {
      status: 204,
      headers: [
        ['set-cookie', 'a=1'],
        ['set-cookie', 'b=2'],
      ],
    }),
  short: () => new Response('Zoë'),
  large: () => new Response('x'.repeat(5_000_000)),
  asset: (request, env, _ctx, path) => env.ASSETS.fetch(new URL(`/${path}`, request.url)),
  proxy: (request, _env, _ctx, path) => fetch(`${request.headers.get('x-upstream')}/${path}`, request),
  async upload(request) {
    const form = await request.formData();
    const file = form.get('file');
    return [form.get('title'), file.name, file.type, file.size, await sha256(await file.arrayBuffer())];
  },
  async kv(_request, { NOTES }) {
    await NOTES.put('n/b', '{"a":1}', { metadata: { by: 'é' } });
    await NOTES.put('n/a', new Uint8Array([104, 105]), { expirationTtl: 600 });
    await NOTES.put('n/c', new Response('streamed').body);
    await NOTES.put('other', 'gone');
    await NOTES.delete('other');
    const first = await NOTES.list({ prefix: 'n/', limit: 2 });
    const second = await NOTES.list({ prefix: 'n/', cursor: first.cursor });
    const inMinutes = ({ expiration, ...key }) => ({
      ...key,
      ...(expiration && { minutes: Math.round((expiration - Date.now() / 1000) / 60) }),
    });
    return [
      await NOTES.get('n/b', 'json'),
      (await NOTES.getWithMetadata('n/b')).metadata,
      [...new Uint8Array(await NOTES.get('n/a', { type: 'arrayBuffer' }))],
      await new Response(await NOTES.get('n/c', 'stream')).text(),
      await NOTES.get('other'),
      [first, second].map((page) => [page.keys.map(inMinutes), page.list_complete]),
    ];
  },
  async sorted(_request, { NOTES }) {
    for (const key of ['s😀', 'sﬁ', 'sb', 'sB', 'sé']) await NOTES.put(key, '');
    return (await NOTES.list({ prefix: 's' })).keys.map(({ name }) => name);
  },
  later(_request, { NOTES }, ctx, key) {
    ctx.waitUntil(
      new Promise((resolve) => setTimeout(resolve, 50)).then(() => NOTES.put(key, 'done', { expirationTtl: 2 })),
    );
    return 'accepted';
  },
  read: async (_request, { NOTES }, _ctx, key) => [
    await NOTES.get(key),
    (await NOTES.list({ prefix: key })).keys.length,
  ],
  fail: () => refuse({ id: 7 }),
  // A test's own function, as text.
  script: (request, env) => new Function(`return ${decodeURIComponent(request.headers.get('x-script'))}`)()({ env }),
};

export default {
  async fetch(request, env, ctx) {
    const [, route, ...rest] = new URL(request.url).pathname.split('/');
    const result = await routes[route](request, env, ctx, rest.join('/'));
    return result instanceof Response ? result : Response.json(result);
  },
};
