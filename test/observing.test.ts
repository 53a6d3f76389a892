import assert from 'node:assert/strict';
import { test } from 'node:test';
import { scripted, triggerOf } from './support/events.ts';
import { upstream } from './support/http.ts';
import { functionOf, guest, project, startNode } from './support/node.ts';
import { startMaki, until } from './support/processes.ts';

const spans = [];
const collector = await upstream(async (request, response) => {
  const { resourceSpans } = JSON.parse(Buffer.concat(await Array.fromAsync(request)));
  spans.push(...resourceSpans.flatMap(({ scopeSpans }) => scopeSpans.flatMap((scope) => scope.spans)));
  response.end('{}');
});
const env = {
  OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${collector}`,
  OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
  OTEL_BSP_SCHEDULE_DELAY: '50',
};
const node = await startNode(['--node', 'oslo', '--latitude', 59.9, '--executors', 2, '--allow-net', '127.0.0.1'], {
  env,
});
const config = project(
  { 'run.wasm': guest('handler'), 'other.wasm': guest('handler') },
  functionOf('run.wasm') + functionOf('other.wasm', 'timeout_ms = 200'),
);
const [{ release }] = (await node.sync(config)).domains;

test('status shows the node, its place, its processes and their release', async () => {
  const { nodes, domains } = await node.json('status');
  const [{ name, latitude, gateways, executors }] = nodes;
  assert.deepEqual(
    [name, latitude, gateways.length, executors.length, domains[0].release],
    ['oslo', 59.9, 1, 2, release],
  );
  for (const { releases } of [...gateways, ...executors])
    assert.deepEqual(releases, { 'site.test': release.slice(0, 12) });
  assert.match(
    (await node.maki('status')).stdout,
    new RegExp(`oslo +59.9, 0 +executor[^]*site.test +${release.slice(0, 12)} +oslo`),
  );
});

test('logs follows output and errors, through its filters', async () => {
  const logs = startMaki([
    'logs',
    '--data-dir',
    node.dataDir,
    '--json',
    '--domain',
    'site.test',
    '--component',
    'run',
    '--level',
    'warn',
  ]);
  await logs.waitFor(/ready/);
  const say = (path, level) => node.evaluate(path, (w, given) => w.logging.log(given, '', 'hello'), level);
  await Promise.all([say('/other', 'error'), say('/run', 'info'), say('/run', 'warn')]);
  await node.get('/run', { script: (w) => w.poll.poll([]) });
  await until(() => logs.records().length >= 2);
  assert.deepEqual(
    logs
      .records()
      .map((it) => [it.node, it.level, it.msg])
      .sort(),
    [
      ['oslo', 'error', 'failed: it trapped: it polled an empty list'],
      ['oslo', 'warn', 'hello'],
    ],
  );
  assert.equal(await logs.stop('SIGINT'), 0);
});

test('the admin port has health, readiness and metrics, with labels from the release alone', async () => {
  assert.deepEqual(
    [(await node.admin('/health')).status, (await node.admin('/ready')).status, (await node.get('/metrics')).status],
    [200, 200, 404],
  );
  await Promise.all([node.get('/other', { script: (w) => w.sleep(9_000) }), node.get('/', { host: 'stranger.test' })]);
  assert.equal(await node.metric(/^maki_requests_total\{domain="site.test",function="\/other.wasm",status="5xx"/), 1);
  assert.equal(await node.metric(/^maki_request_duration_seconds_count.*other.wasm/), 2);
  assert.equal(await node.metric(/^maki_limit_hits_total.*other.wasm.*limit="time"/), 1);
  assert.ok((await node.metric(/^maki_cold_starts_total.*run.wasm/)) >= 2);
  assert.doesNotMatch((await node.admin('/metrics')).text, /stranger|\/metrics/);
});

test('a trace runs from the client through gateway and executor to an outbound call', async () => {
  const [traceId, parent] = ['ab'.repeat(16), 'cd'.repeat(8)];
  const port = await upstream((request, response) => response.end(request.headers.traceparent));
  const script = (w, to) => w.send(`http://127.0.0.1:${to}/`).body;
  const { json: received } = await node.get('/run', {
    script,
    data: port,
    headers: { traceparent: `00-${traceId}-${parent}-01` },
  });
  const childOf = (id) => until(() => spans.find((span) => span.traceId === traceId && span.parentSpanId === id));
  const gateway = await childOf(parent);
  const executor = await childOf(gateway.spanId);
  const outbound = await childOf(executor.spanId);
  assert.deepEqual(
    [gateway.name, executor.name, outbound.name, received],
    ['GET /run', '/run.wasm', 'GET', `00-${traceId}-${outbound.spanId}-01`],
  );
});

test("a trace goes on from a request to its message's call", async () => {
  const traceId = 'ef'.repeat(16);
  const send = (w) => (w.headers['maki-trigger'] ? undefined : w.queues.send('jobs', { body: w.bytes('') }));
  const toml = scripted('app.wasm', send) + triggerOf('app.wasm', 'queue = "jobs"');
  await node.sync(project({ 'app.wasm': guest('events') }, toml, 'queue.test'));
  await node.get('/app', { host: 'queue.test', headers: { traceparent: `00-${traceId}-${'cd'.repeat(8)}-01` } });
  const calls = () => spans.filter((span) => span.traceId === traceId && span.name === '/app.wasm');
  await until(() => calls().length === 2);
  assert.equal(calls().filter(({ parentSpanId }) => calls().some(({ spanId }) => spanId === parentSpanId)).length, 1);
});
