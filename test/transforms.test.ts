import assert from 'node:assert/strict';
import { test } from 'node:test';
import { scriptOf } from './support/http.ts';
import { guest, project, rewrite, startNode } from './support/node.ts';
import { until } from './support/processes.ts';

const transformOf = (files, script, more = '') =>
  `[[domain.transforms]]\npath = "t.wasm"\nfiles = "${files}"\nenv = { SCRIPT = "${scriptOf(script)}" }\n${more}\n`;
const stamp = (w) => ({ content: w.bytes(w.random.getRandomBytes(8n).join()) });
const failing = (w) => w.poll.poll([]);
const counted = (w) => {
  w.stdout.getStdout().blockingWriteAndFlush(w.bytes(`ran for ${w.file.path}\n`));
  for (let count = 0; count < 1e6; count++);
  return { content: w.bytes(w.text(w.content).repeat(200)) };
};

const names =
  'index.html a/b.html small.css skip.txt strict.txt random.txt forced.txt never.txt pure.txt same.txt'.split(' ');
const config = project(
  {
    't.wasm': guest('transform'),
    ...Object.fromEntries(names.map((name) => [name, name])),
    'large.css': 'x'.repeat(1_025),
    'big.bin': Buffer.alloc(3e6, 1),
  },
  [
    transformOf('*.html', (w) => ({
      content: w.bytes(
        `${w.node.name} ${JSON.stringify(w.file, (_, it) => (typeof it === 'bigint' ? Number(it) : it))}`,
      ),
      mimeType: 'text/x-first',
      headers: [['x-step', '1']],
    })),
    transformOf(
      '**/*.{html,css}',
      (w) => ({ content: w.bytes(`${w.text(w.content)} then ${w.file.mimeType}`), headers: [['x-step', '2']] }),
      'max_file_size_kb = 1',
    ),
    transformOf('{skip,strict}.txt', failing),
    transformOf('skip.txt', (w) => ({ content: w.bytes(w.text(w.content).toUpperCase()) })),
    transformOf('strict.txt', failing, 'on_error = "fail"'),
    transformOf('random.txt', stamp),
    transformOf('forced.txt', stamp, 'cache = true'),
    transformOf('never.txt', counted, 'cache = false'),
    transformOf('pure.txt', counted),
    transformOf('same.txt', () => undefined),
    transformOf('big.bin', (w) => ({ content: w.content.fill(2) })),
  ].join(''),
);
const node = await startNode(['--node', 'here']);
await node.sync(config);
const runsFor = (path) => node.records().filter(({ msg }) => msg === `ran for ${path}`).length;

test('transforms run in order, on the file that is served', async () => {
  const { text, headers } = await node.get('/');
  assert.equal(text, 'here {"path":"/index.html","mimeType":"text/html","size":10} then text/x-first');
  assert.deepEqual([headers['content-type'], headers['x-step']], ['text/x-first; charset=utf-8', '1, 2']);
  assert.match((await node.get('/a/b')).text, /"\/a\/b.html"/);
  assert.ok((await node.get('/big.bin')).bytes.equals(Buffer.alloc(3e6, 2)));
});

test('a large file, and one that a transform passes on, stay as they are', async () => {
  assert.equal((await node.get('/small.css')).text, 'small.css then text/css');
  assert.equal((await node.get('/large.css')).text, 'x'.repeat(1_025));
  assert.equal((await node.get('/same.txt')).text, 'same.txt');
});

test('a transform that fails is logged and skipped, or gives 500, and is never cached', async () => {
  for (let count = 0; count < 2; count++) {
    const { text, headers } = await node.get('/skip.txt');
    assert.deepEqual([text, headers['cache-status']], ['SKIP.TXT', 'maki; fwd=miss']);
    assert.equal((await node.get('/strict.txt')).status, 500);
  }
  await node.waitFor(/skipped for \/skip.txt: it trapped/);
});

test('a pure result is made once, however many ask at once', async () => {
  const responses = await Promise.all(Array.from({ length: 30 }, () => node.get('/pure.txt')));
  assert.deepEqual(new Set(responses.map(({ text }) => text)), new Set(['pure.txt'.repeat(200)]));
  assert.equal((await node.get('/pure.txt')).headers['cache-status'], 'maki; hit');
  await Promise.all([node.get('/never.txt'), node.get('/never.txt')]);
  await until(() => runsFor('/never.txt') === 2);
  assert.equal(runsFor('/pure.txt'), 1);
});

test('a result that used randomness is shared with nobody, unless cache = true', async () => {
  const distinct = async (path) =>
    new Set((await Promise.all(Array.from({ length: 8 }, () => node.get(path)))).map(({ text }) => text)).size;
  assert.deepEqual(
    [await distinct('/random.txt'), await distinct('/random.txt'), await distinct('/forced.txt')],
    [8, 8, 1],
  );
});

test('a transformed file has its own ETag, ranges and compression', async () => {
  const { etag } = (await node.get('/pure.txt')).headers;
  assert.equal((await node.get('/pure.txt', { headers: { 'if-none-match': etag } })).status, 304);
  assert.equal((await node.get('/pure.txt', { headers: { range: 'bytes=1596-' } })).text, '.txt');
  assert.equal(
    (await node.get('/pure.txt', { headers: { 'accept-encoding': 'br' } })).headers['content-encoding'],
    'br',
  );
});

test('a purge and a new release each empty the cache', async () => {
  const seen = [(await node.get('/forced.txt')).text];
  await node.json('purge');
  seen.push((await node.get('/forced.txt')).text);
  rewrite(config, { 'new.txt': '' });
  await node.sync(config);
  seen.push((await node.get('/forced.txt')).text, (await node.get('/forced.txt')).text);
  assert.equal(new Set(seen).size, 3);
});
