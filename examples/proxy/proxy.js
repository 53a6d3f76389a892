import { get as setting } from 'wasi:config/store@0.2.0-draft';

async function forward(request) {
  const { pathname, search } = new URL(request.url);
  const headers = new Headers(request.headers);
  headers.delete('cookie');
  headers.set('authorization', `Bearer ${setting('API_KEY')}`);
  const body = request.method === 'GET' || request.method === 'HEAD' ? undefined : request.body;
  try {
    return await fetch(`${setting('UPSTREAM')}/${pathname.replace(/^\/api\/?/, '')}${search}`, {
      method: request.method,
      headers,
      body,
    });
  } catch (error) {
    console.error(`the upstream failed: ${error}`);
    return new Response('The API cannot be reached.\n', { status: 502 });
  }
}

addEventListener('fetch', (event) => event.respondWith(forward(event.request)));
