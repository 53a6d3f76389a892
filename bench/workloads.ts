// The first system of each workload is the one under test. Its ratio is to the best of the others, or to the one that
// `beside` names. It is started a second time with the released build, for a ratio of its own, if that is asked for.
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { functionOf, project } from '../test/support/node.ts';
import { watHandler } from '../test/support/wat.ts';
import { buildGuest } from './guests.ts';
import { bare, bareRoundTrip, bundledByWrangler, maki, nginx, projectOf, wasmtime, workerd } from './systems.ts';
import { caddy, secureMaki, secureNginx } from './tls-systems.ts';

const HELLO = 'Hello, world!';
const MEGABYTE = 'x'.repeat(1 << 20);
const TIMEOUT = ['-W', 'timeout=3s'];
const HASH = createHash('sha256')
  .update(Buffer.alloc(1 << 20, 7))
  .digest('hex');
/** What Chromium sends for a page, with two cookies: about 600 bytes. */
const BROWSER = {
  'user-agent': 'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36',
  accept: 'text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,*/*;q=0.8',
  'accept-encoding': 'gzip, deflate, br, zstd',
  'accept-language': 'en-GB,en;q=0.9',
  'sec-ch-ua': '"Chromium";v="140", "Not=A?Brand";v="24"',
  'sec-ch-ua-mobile': '?0',
  'sec-ch-ua-platform': '"Linux"',
  'sec-fetch-dest': 'document',
  'sec-fetch-mode': 'navigate',
  'sec-fetch-site': 'none',
  'upgrade-insecure-requests': '1',
  cookie: 'session=3f9a1c7e5b2d4086a1c7e5b2d40863f9; theme=dark',
};
/** For requests that wait a tenth of a second or more, as those in flight at the end of a round do not count. */
const SLOW_STRETCH = 4;
export const DOMAINS = 1_000;

export const watHello = () =>
  watHandler({
    items: `(data (i32.const 64) "${HELLO}")`,
    code: `(local.set $out (i32.const 64)) (local.set $size (i32.const ${HELLO.length}))`,
  });
const ours = (guest, flags) => async (build) => maki(projectOf(await buildGuest(guest)), flags, build);
const both = (guest, flags) => ({ maki: ours(guest), wasmtime: async () => wasmtime(await buildGuest(guest), flags) });

/** The same component on wasmtime, and its source on workerd. */
const app = (name, main) => ({ ...both(name), workerd: async () => workerd(await bundledByWrangler(name, main)) });

function files(content) {
  const config = () => project({ file: content });
  return {
    path: '/file',
    expected: content,
    systems: { maki: (build) => maki(config(), [], build), nginx: () => nginx(join(config(), '../public')) },
  };
}

function secureFile(...peers) {
  const content = 'x'.repeat(1_024);
  const config = () => project({ file: content }, '', 'localhost');
  const root = () => join(config(), '../public');
  const all = { nginx: () => secureNginx({ root: root() }), Caddy: () => caddy({ root: root() }) };
  const others = Object.fromEntries(peers.map((name) => [name, all[name]]));
  return { path: '/file', expected: content, systems: { maki: (build) => secureMaki(config(), build), ...others } };
}

const secureFunction = {
  expected: HELLO,
  systems: {
    maki: async (build) => secureMaki(projectOf(await buildGuest('standard'), 'localhost'), build),
    'nginx and wasmtime': async () => secureNginx({ upstream: await both('standard').wasmtime() }),
    'Caddy and wasmtime': async () => caddy({ upstream: await both('standard').wasmtime() }),
  },
};

const echo = (bytes, env) => ({
  path: '/echo',
  connections: 16,
  body: 'x'.repeat(bytes),
  expected: 'x'.repeat(bytes),
  lua: `wrk.method = "POST"\nwrk.body = string.rep("x", ${bytes})`,
  systems: { ...both('standard'), maki: (build) => ours('standard')({ ...build, env }) },
});

export async function manyDomains() {
  const others = Array.from(
    { length: DOMAINS - 1 },
    (_, at) => `[[domain]]\nname = "d${at + 1}.test"\npath = "public"\n${functionOf('a.wasm', 'route = "/*"')}`,
  );
  return project(
    { 'a.wasm': { copy: await buildGuest('handler') } },
    `aliases = ["d0.test"]\n${functionOf('a.wasm', 'route = "/*"')}${others.join('')}`,
  );
}

/** Both sides get a scripted request, as that costs wrk more than a fixed one. */
const rotating = (count) => `local all, at = {}, 0
  function init() for i = 1, ${DOMAINS} do all[i] = wrk.format(nil, "/", { Host = "d" .. (i % ${count}) .. ".test" }) end end
  function request() at = at % ${DOMAINS} + 1 return all[at] end`;

export const WORKLOADS = {
  'tls-file': { title: '1 KB file, TLS, HTTP/1.1', reach: 1, tls: 'http/1.1', ...secureFile('nginx') },
  'h2-file': { title: '1 KB file, HTTP/2', reach: 1.5, tls: 'h2', beside: 'Caddy', ...secureFile('Caddy', 'nginx') },
  'tls-rust': { title: 'Rust function, TLS, HTTP/1.1', reach: 2, tls: 'http/1.1', ...secureFunction },
  'h2-rust': {
    title: "Rust function, HTTP/2, a browser's headers",
    reach: 1.2,
    tls: 'h2',
    headers: BROWSER,
    ...secureFunction,
  },
  handshake: {
    title: 'New TLS connection for each request',
    reach: 0.8,
    tls: 'http/1.1',
    headers: { connection: 'close' },
    ...secureFile('nginx'),
  },
  'tls-no-alpn': { title: '1 KB file, TLS, a client without ALPN', tls: 'no ALPN', ...secureFile('nginx') },
  wat: {
    title: 'Small WAT handler',
    reach: 0.2,
    expected: HELLO,
    systems: { maki: async (build) => maki(projectOf(await watHello()), [], build), 'bare uWebSockets.js': bare },
  },
  rust: {
    title: 'Small Rust handler',
    reach: 1.2,
    expected: HELLO,
    systems: { maki: ours('handler'), workerd: () => workerd(), wasmtime: both('standard').wasmtime },
  },
  'wasi-rust': { title: 'wasi:http, Rust', reach: 1, expected: HELLO, systems: both('standard') },
  'wasi-js': { title: 'wasi:http, JavaScript', reach: 1, expected: HELLO, systems: both('javascript') },
  hono: {
    title: 'Hono with CORS and ETag',
    reach: 2,
    beside: 'wasmtime',
    path: '/api/users/7?sort=up',
    stretch: SLOW_STRETCH,
    systems: app('hono', 'src/api.ts'),
  },
  react: {
    title: 'React page',
    reach: 2,
    beside: 'wasmtime',
    path: '/?name=you',
    stretch: SLOW_STRETCH,
    systems: app('react', 'src/index.jsx'),
  },
  'wasi-python': { title: 'wasi:http, Python', reach: 1, expected: HELLO, systems: both('python') },
  hash: {
    title: 'Hashing 1 MB',
    reach: 0.9,
    path: '/hash',
    connections: 16,
    expected: HASH,
    systems: both('standard', TIMEOUT),
  },
  // No answer is known beforehand, so the systems must agree with each other.
  resize: {
    title: 'Resizing an image',
    reach: 0.9,
    path: '/resize',
    connections: 16,
    systems: both('standard', TIMEOUT),
  },
  waiting: {
    title: '1,000 waiting on 50 ms',
    reach: 1,
    connections: 1_000,
    // Opening and leaving that many connections takes most of a second.
    stretch: 4,
    expected: HELLO,
    systems: both('standard'),
    prepare: async () => ({ path: `/wait/${(await bare('wait')).port}` }),
  },
  'echo-64k': { title: '64 KB echo', reach: 0.8, ...echo(1 << 16) },
  echo: { title: '1 MB echo', reach: 0.5, ...echo(1 << 20) },
  'echo-bus': { title: '1 MB echo, as between machines', ...echo(1 << 20, { MAKI_LANE: 'off' }) },
  'static-1k': { title: 'Static 1 KB', reach: 1, ...files('x'.repeat(1_024)) },
  'static-1m': { title: 'Static 1 MB', reach: 0.7, ...files(MEGABYTE) },
  transform: {
    ...{ title: 'Cached transform', reach: 0.9, path: '/file', expected: 'ba'.repeat(512) },
    systems: {
      maki: async (build) =>
        maki(
          project(
            { file: 'ab'.repeat(512), 't.wasm': { copy: await buildGuest('reverse') } },
            '[[domain.transforms]]\npath = "t.wasm"\nfiles = "file"',
          ),
          [],
          build,
        ),
      'a static file': () => maki(project({ file: 'ba'.repeat(512) })),
    },
  },
  latency: {
    title: 'Latency at one connection',
    reach: 1.3,
    by: 'latency',
    connections: 1,
    expected: HELLO,
    systems: { maki: ours('handler'), 'bare round trip': bareRoundTrip },
  },
  domains: {
    ...{ title: '1,000 domains', reach: 0.8, expected: HELLO },
    systems: {
      maki: async (build) => ({ ...(await maki(await manyDomains(), [], build)), lua: rotating(DOMAINS) }),
      'one domain': async () => ({
        ...(await maki(
          project(
            { 'a.wasm': { copy: await buildGuest('handler') } },
            `aliases = ["d0.test"]\n${functionOf('a.wasm', 'route = "/*"')}`,
          ),
        )),
        lua: rotating(1),
      }),
    },
  },
  executors: {
    title: 'Hashing on two executors',
    path: '/hash',
    connections: 16,
    expected: HASH,
    systems: { maki: ours('standard', ['--executors', 2]), 'one executor': ours('standard', ['--executors', 1]) },
  },
};
