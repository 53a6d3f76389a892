import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { listen } from '../support/http.ts';

export const LONG_TEXT = Array.from({ length: 5_000 }, (_, line) => `This is the information on line ${line}.`).join(
  '\n',
);
const ENCODE = { gzip: gzipSync, br: brotliCompressSync, deflate: deflateSync };

/** What the cases in src/fetching.js ask. Gives its address, which is https if it has a certificate. */
export async function startUpstream(certificate) {
  const server = certificate ? createSecureServer(certificate) : createServer();
  server.on('request', async (request, response) => {
    const [, route, detail] = request.url.split('/');
    const body = Buffer.concat(await Array.fromAsync(request).catch(() => []));
    const routes = {
      echo: () => response.end(`${request.method} ${body}`),
      count: () => response.end(`${body.length} of ${request.headers['content-length']}`),
      names: () => response.end(Object.keys(request.headers).join()),
      redirect: () => response.writeHead(Number(detail), { location: '/echo' }).end('moved'),
      away: () => response.writeHead(302, { location: decodeURIComponent(detail) }).end(),
      loop: () => response.writeHead(302, { location: '/loop' }).end(),
      coded: () => response.setHeader('content-encoding', detail).end(ENCODE[detail](LONG_TEXT)),
      sized: () => response.writeHead(detail === '304' ? 304 : 200, { 'content-length': 5 }).end('12345'),
      endless: () => response.write('more follows'),
      broken: () => response.write('not all', () => setTimeout(() => response.destroy(), 50)),
      silent() {},
    };
    routes[route]();
  });
  return `${certificate ? 'https' : 'http'}://127.0.0.1:${await listen(server)}`;
}
