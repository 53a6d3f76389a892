import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { cpSync, readdirSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { test } from 'node:test';
import pMap from 'p-map';
import { certificateFor } from '../support/certificates.ts';
import { chromiumFlags } from '../support/chromium.ts';
import { send } from '../support/http.ts';
import { project, startNode } from '../support/node.ts';
import { ROOT } from '../support/paths.ts';
import { startNginx } from '../support/peers.ts';
import { mustRun, scratch, until } from '../support/processes.ts';

// Python's manual, from Debian's python3-doc package.
const config = project({});
const root = join(config, '../public');
await mustRun('cp', ['-RL', '/usr/share/doc/python3/html/.', root]);
const node = await startNode(['--https-port', 0, '--access-log']);
await node.sync(config);
const nginx = await startNginx(root, 'location ~ /\\. { return 404; }');

test('a real site of over 1,000 files is served byte for byte', async () => {
  const entries = readdirSync(root, { recursive: true, withFileTypes: true });
  const files = entries
    .filter((it) => it.isFile() && !it.name.startsWith('.'))
    .map((it) => join(it.parentPath, it.name));
  assert.ok(files.length >= 1_000, `${files.length} files`);
  await pMap(
    files,
    async (file) =>
      assert.ok((await node.get(encodeURI(`/${relative(root, file)}`))).bytes.equals(readFileSync(file)), file),
    { concurrency: 8 },
  );
});

test('nginx and Maki agree on a table of requests', async () => {
  const page = '/library/os.html';
  const requests = [
    ...[
      '/',
      '/library',
      '/library?q=1',
      '/library/',
      page,
      '/library/%6Fs.html',
      '//library/./x/../os.html',
      '/searchindex.js?v=1',
    ].map((path) => () => [path]),
    ...['/none', '/../etc/passwd', '/%zz', '/.buildinfo', `${page}/`, '/library%2Fos.html'].map((path) => () => [path]),
    ...['HEAD', 'POST', 'DELETE'].map((method) => () => [page, { method }]),
    ...['bytes=0-99', 'bytes=-100', 'bytes=100-', 'bytes=0-99999999', 'bytes=99999999-', 'lines=1-2'].map(
      (range) => () => [page, { headers: { range } }],
    ),
    ({ etag }) => [page, { headers: { 'if-none-match': etag } }],
    ({ etag }) => [page, { headers: { 'if-match': etag } }],
    () => [page, { headers: { 'if-match': '"other"' } }],
    ({ etag }) => [page, { headers: { range: 'bytes=0-9', 'if-range': etag } }],
    () => [page, { headers: { range: 'bytes=0-9', 'if-range': '"other"' } }],
    (own) => [page, { headers: { 'if-modified-since': own['last-modified'] } }],
    () => [page, { headers: { 'if-unmodified-since': new Date(0).toUTCString() } }],
  ];
  const answersOf = async (port) => {
    const validators = (await send(port, page)).headers;
    return pMap(
      requests,
      async (make) => {
        const { status, headers, bytes } = await send(port, ...make(validators));
        const content =
          status < 300 ? [headers['content-length'], createHash('sha256').update(bytes).digest('hex')] : [];
        return [make({})[0], status, headers.location, headers['content-range'], ...content].join(' ');
      },
      { concurrency: 1 },
    );
  };
  assert.deepEqual(await answersOf(node.port), await answersOf(nginx.port));
});

test('Chromium loads the example over HTTP/2 with no failed request', async () => {
  const copy = scratch();
  cpSync(join(ROOT, 'examples/site'), copy, { recursive: true, filter: (path) => !path.endsWith('.maki') });
  await node.sync(join(copy, 'makiatto.toml'));
  const { cert, certFile, keyFile } = await certificateFor(['maki.example']);
  await node.json('cert', 'add', certFile, keyFile);
  const flags = chromiumFlags('maki.example', cert);
  const { stdout } = await mustRun('chromium', [...flags, '--dump-dom', `https://maki.example:${node.httpsPort}/`]);
  assert.match(stdout, /Your edge is running.*A transform added this line/s);
  const seen = () =>
    new Set(
      node
        .records()
        .filter((it) => it.domain === 'maki.example' && it.path)
        .map(({ protocol, path, status }) => `${protocol} ${path} ${status === 304 ? 200 : status}`),
    );
  await until(() => seen().size >= 3);
  assert.deepEqual(seen(), new Set(['HTTP/2 / 200', 'HTTP/2 /style.css 200', 'HTTP/2 /logo.svg 200']));
});
