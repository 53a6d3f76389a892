import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { scriptOf, upstream } from './support/http.ts';
import { functionOf, guest, project, startNode } from './support/node.ts';
import { until } from './support/processes.ts';
import { watHandler } from './support/wat.ts';

const SECRET = 'hunter2=#$:"x';
const node = await startNode([
  '--node',
  'lyon 1',
  '--latitude',
  45.76,
  '--longitude',
  -4.84,
  '--executor-memory-mb',
  4_096,
  '--allow-net',
  '127.0.0.0/8',
]);
const config = project(
  {
    'run.wasm': guest('handler'),
    'echo.wasm': await watHandler(),
    'page.txt': 'a template',
    'run.env': `SECRET='${SECRET}'\nB=file`,
    'form.html': 'form',
  },
  [
    functionOf('run.wasm', 'env_file = "public/run.env"\nenv = { B = "inline" }\ntimeout_ms = 30000'),
    functionOf('run.wasm', 'route = "/brief"\ntimeout_ms = 400\nmax_memory_mb = 8'),
    functionOf('run.wasm', 'route = "/form"\nmethods = ["post"]'),
    functionOf('run.wasm', 'route = "/write"\nmethods = ["put", "post"]'),
    functionOf('echo.wasm', 'timeout_ms = 20000'),
  ].join(''),
);
await node.sync(config);
const logged = (test) => until(() => node.records().find(test));

test('a handler gets the node, the request, its env and its files', async () => {
  const script = (w) => {
    const { method, path, query, headers, body } = w.request;
    const file = w.preopens.getDirectories()[0][0].openAt({}, 'page.txt', {}, { read: true });
    const own = headers.filter(([name]) => name === 'x-many');
    return [
      w.node,
      method,
      path,
      query,
      own,
      body && w.text(body),
      w.environment.getEnvironment(),
      w.readAll(file.readViaStream(0n)),
    ];
  };
  const { json } = await node.get('/r%75n?a=%20&b', {
    script,
    method: 'PATCH',
    body: 'é',
    headers: { 'X-Many': ['1', '2'] },
  });
  const env = [
    ['SECRET', SECRET],
    ['B', 'inline'],
  ];
  assert.deepEqual(json, [
    { name: 'lyon 1', latitude: 45.76, longitude: -4.84 },
    'patch',
    '/r%75n',
    'a=%20&b',
    [
      ['x-many', '1'],
      ['x-many', '2'],
    ],
    'é',
    env,
    'a template',
  ]);
  const absent = (w) => [w.request.query, w.request.body];
  assert.deepEqual(
    [await node.evaluate('/run', absent), await node.evaluate('/run?', absent)],
    [
      [null, null],
      ['', null],
    ],
  );
});

test('bodies up to the limit cross the bus intact, both ways', async () => {
  for (const size of [1, 262_144, 262_145, 1_048_577, 32 * 1_048_576]) {
    const body = randomBytes(size);
    assert.ok((await node.get('/echo', { body })).bytes.equals(body), `${size} bytes`);
  }
  const bodies = Array.from({ length: 40 }, (_, index) => randomBytes(200_000 + 5_000 * index));
  const echoes = await Promise.all(bodies.map((body) => node.get('/echo', { body })));
  assert.ok(echoes.every(({ bytes }, index) => bytes.equals(bodies[index])));
  assert.equal((await node.get('/echo', { body: Buffer.alloc(32 * 1_048_576 + 1) })).status, 413);
});

const answering = (respond) => ({ script: (_, data) => ({ respond: data }), data: respond });
const FAILURES = [
  ['an unknown domain', '/run', { host: 'other.test' }, 404, 'unknown_domain'],
  ['an unknown path', '/run/more', {}, 404, 'not_found'],
  ['a method that is not listed', '/write', {}, 405, 'method_not_allowed'],
  ['a method that the world lacks', '/run', { method: 'PROPFIND' }, 501, 'method_not_supported'],
  ['a trap', '/run', { script: (w) => w.poll.poll([]) }, 500, 'guest_failed', /trapped: it polled an empty list/],
  ['an exit', '/run', { script: (w) => w.exit.exit({ tag: 'ok' }) }, 500, 'guest_failed', /exited with code 0/],
  [
    'too much memory',
    '/brief',
    { script: () => ({ respond: { body: { length: 9e7 } } }) },
    500,
    'guest_failed',
    /trapped/,
  ],
  ['a status below 200', '/run', answering({ status: 101 }), 500, 'guest_failed', /status 101/],
  ['a status above 599', '/run', answering({ status: 600 }), 500, 'guest_failed', /status 600/],
  [
    'a value that would split the response',
    '/run',
    answering({ headers: [['a', 'b\r\nx-evil: 1']] }),
    500,
    'guest_failed',
    /control character/,
  ],
  [
    'a name that would split it',
    '/run',
    answering({ headers: [['x-evil: 1\r\na', 'b']] }),
    500,
    'guest_failed',
    /not a valid header name/,
  ],
  ['a busy loop', '/brief', { script: 'function () { for (;;); }' }, 504, 'time_limit', /time limit of 400 ms/],
  ['a long sleep', '/brief', { script: (w) => w.sleep(60_000) }, 504, 'time_limit', /time limit of 400 ms/],
];

for (const [name, path, options, status, code, cause] of FAILURES) {
  test(`${name} gives ${status}, with the cause in the log alone`, async () => {
    const response = await node.get(path, options);
    const requestId = response.headers['x-request-id'];
    assert.deepEqual(
      [response.status, response.json, response.headers['x-evil']],
      [status, { code, requestId }, undefined],
    );
    if (cause)
      assert.match((await logged((record) => record.requestId === requestId && record.level === 'error')).msg, cause);
    assert.equal(await node.evaluate('/run', () => 'alive'), 'alive');
  });
}

test('a method that a function does not take reaches the file at its path', async () => {
  assert.equal((await node.get('/form')).text, 'form');
  assert.equal((await node.get('/form', { body: '', script: () => 1 })).json, 1);
  assert.equal((await node.get('/form', { method: 'PUT' })).headers.allow, 'POST, GET, HEAD');
  assert.equal((await node.get('/write')).headers.allow, 'PUT, POST');
});

test('output is logged with its tags, and with env values masked', async () => {
  await node.evaluate('/run', (w) =>
    w.stdout.getStdout().blockingWriteAndFlush(w.bytes(`%s "key" is ${w.config.get('SECRET')}\n`)),
  );
  const { domain, component, requestId, source, msg } = await logged((record) => record.msg.includes('"key"'));
  assert.deepEqual([domain, component, source, msg], ['site.test', '/run.wasm', 'stdout', '%s "key" is [env SECRET]']);
  assert.match(requestId, /^[\da-f]{12}-\w+$/);
  assert.doesNotMatch(
    node.output + JSON.stringify(await node.json('status')) + (await node.admin('/metrics')).text,
    /hunter2/,
  );
});

test("a range with no port does not open the node's own NATS or admin port", async () => {
  const natsPort = Number(JSON.parse(readFileSync(`${node.dataDir}/running.json`)).address.servers[0].split(':')[2]);
  for (const port of [natsPort, node.adminPort])
    assert.deepEqual(await node.evaluate('/run', (w, to) => w.dial(to), port), { error: 'access-denied' });
  assert.equal(
    await node.evaluate('/run', (w, to) => w.dial(to).socket.remoteAddress().val.port, node.port),
    node.port,
  );
});

test('a thousand calls wait on an upstream at once, on one executor', async () => {
  const waiting = [];
  // It answers nobody until all have come.
  const port = await upstream((_, response) => {
    if (waiting.push(response) === 1_000) for (const each of waiting) each.end('late');
  });
  // The first call waits until the last has its instance, which a slow machine needs half a minute for.
  const patient = await startNode(['--allow-net', '127.0.0.1', '--max-timeout-ms', 180_000]);
  await patient.sync(project({ 'run.wasm': guest('handler') }, functionOf('run.wasm', 'timeout_ms = 180000')));
  const headers = { 'x-script': scriptOf((w, to) => w.send(`http://127.0.0.1:${to}/`).body, port) };
  const responses = await Promise.all(Array.from({ length: 1_000 }, () => patient.get('/run', { headers })));
  assert.deepEqual(new Set(responses.map(({ json }) => json.code ?? json)), new Set(['late']));
});

test('a crashed executor is replaced', async () => {
  const [pid] = await node.pids('executor');
  process.kill(pid, 'SIGKILL');
  await logged(({ msg }) => msg.includes('SIGKILL; starting another'));
  await until(async () => (await node.get('/echo', { body: 'back' })).text === 'back');
  assert.notDeepEqual(await node.pids('executor'), [pid]);
});
