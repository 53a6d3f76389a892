// The first system of each workload is the one under test. Its ratio is to the best of the others, or to the one that
// `beside` names. It is started a second time with the released build, for a ratio of its own.
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { functionOf, project } from '../test/support/node.ts';
import { watHandler } from '../test/support/wat.ts';
import { buildGuest } from './guests.ts';
import { bare, bareRoundTrip, bundledByWrangler, maki, nginx, projectOf, wasmtime, workerd } from './systems.ts';

const HELLO = 'Hello, world!';
const MEGABYTE = 'x'.repeat(1 << 20);
const TIMEOUT = ['-W', 'timeout=3s'];
const HASH = createHash('sha256')
  .update(Buffer.alloc(1 << 20, 7))
  .digest('hex');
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
    systems: app('hono', 'src/api.ts'),
  },
  react: {
    title: 'React page',
    reach: 2,
    beside: 'wasmtime',
    path: '/?name=you',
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
    expected: HELLO,
    systems: both('standard'),
    prepare: async () => ({ path: `/wait/${(await bare('wait')).port}` }),
  },
  echo: {
    title: '1 MB echo',
    reach: 0.6,
    path: '/echo',
    connections: 16,
    body: MEGABYTE,
    expected: MEGABYTE,
    lua: `wrk.method = "POST"\nwrk.body = string.rep("x", ${1 << 20})`,
    systems: both('standard'),
  },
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
    ...{ title: '1,000 domains', reach: 0.7, expected: HELLO },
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
