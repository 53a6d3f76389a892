import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parse, print } from '@bytecodealliance/jco-transpile/wasm-tools';
import fc from 'fast-check';
import { compile, mount, NODE } from '../../../test/support/sandbox.ts';
import { watHandler } from '../../../test/support/wat.ts';
import { planComponent } from '../component/plan.ts';

const options = { env: { ÉTÉ: 'chaud' }, files: { '/a/b.txt': 'bee', '/c': '' } };
const both = [await compile('handler'), await compile('handler', { glue: true })];
const [direct, glued] = both.map((compiled) => mount(compiled, options));

test('the two that are compared here are linked in different ways', () => {
  assert.deepEqual(
    both.map(({ linkedBy }) => linkedBy),
    ['direct', 'glue'],
  );
});

test("the direct linker and jco's glue carry any request and response alike", async () => {
  const script = (w) => {
    const { method, path, query, headers, body } = w.request;
    const summary = w.bytes(JSON.stringify([w.node, method, path, query, headers.slice(1)]));
    return { respond: { status: 299, headers: [['x-summary', summary.join()]], body } };
  };
  const text = fc.string({ unit: 'binary', maxLength: 60 });
  const requests = fc.record({
    method: fc.constantFrom('GET', 'POST', 'PUT', 'DELETE', 'PATCH', 'HEAD', 'OPTIONS'),
    path: text.map((it) => it.replaceAll('?', '')),
    query: fc.option(text),
    headers: fc.array(fc.tuple(text, text), { maxLength: 4 }),
    body: fc.uint8Array({ maxLength: 300 }),
  });
  const property = fc.asyncProperty(requests, async ({ method, path, query, headers, body }) => {
    const request = {
      method,
      target: query === null ? path : `${path}?${query}`,
      headers: ['x-script', encodeURIComponent(script), ...headers.flat()],
    };
    for (const guest of [direct, glued]) {
      const response = await guest.call(body, request);
      assert.deepEqual([response.status, response.body], [299, Buffer.from(body)]);
      assert.deepEqual(JSON.parse(Buffer.from(response.headers[1].split(','))), [
        NODE,
        method.toLowerCase(),
        path,
        query,
        headers,
      ]);
    }
  });
  await fc.assert(property, { seed: 6, numRuns: 60 });
});

test('they carry host calls of every shape alike', async () => {
  const script = (w) => {
    const [[root, name]] = w.preopens.getDirectories();
    const fields = w.http.Fields.fromList([
      ['a', w.bytes('1')],
      ['a', w.bytes('é')],
    ]);
    const request = new w.http.OutgoingRequest(fields.clone());
    request.setMethod({ tag: 'other', val: 'PURGE' });
    const bucket = w.store.open('b');
    bucket.set('k', w.bytes('v'));
    const socket = w.tcp.createTcpSocket('ipv6');
    const nowhere = { tag: 'ipv6', val: { port: 0, flowInfo: 1, address: [0, 0, 0, 0, 0, 0, 0, 1], scopeId: 2 } };
    return [
      name,
      w.environment.getEnvironment(),
      root.statAt({ symlinkFollow: true }, 'a/b.txt'),
      w.attempt(() => root.statAt({}, 'none')),
      root.getFlags(),
      w.readAll(root.openAt({}, 'a/b.txt', {}, { read: true }).readViaStream(1n)),
      fields.get('A').map(w.text),
      w.attempt(() => fields.append('host', w.bytes('x'))),
      [request.method(), request.scheme()],
      Array.from(w.poll.poll([w.monotonic.subscribeDuration(10n ** 12n), w.monotonic.subscribeDuration(10n ** 6n)])),
      w.batch.getMany(bucket, ['k', 'none']).map((it) => it && w.text(it[1])),
      w.attempt(() => socket.startConnect(w.network.instanceNetwork(), nowhere)),
    ];
  };
  const answer = await direct.evaluate(script);
  assert.deepEqual(await glued.evaluate(script), answer);
  assert.deepEqual(answer.slice(5), [
    'ee',
    ['1', 'é'],
    { error: { tag: 'forbidden' } },
    [{ tag: 'other', val: 'PURGE' }, null],
    [1],
    ['v', null],
    { error: 'invalid-argument' },
  ]);
});

test('a composed component runs through the glue, metered and rewound', async () => {
  const worker = `(component $worker
    (core module $m (global $calls (mut i32) (i32.const 0))
      (func (export "next") (param i32) (result i32)
        (loop (br_if 0 (local.get 0)))
        (global.set $calls (i32.add (global.get $calls) (i32.const 1))) (global.get $calls)))
    (core instance $i (instantiate $m))
    (func (export "next") (param "spin" u32) (result u32) (canon lift (core func $i "next"))))`;
  const handler = await watHandler({
    uses: 'import counter: interface { next: func(spin: u32) -> u32; }',
    imports: '(import "counter" "next" (func $next (param i32) (result i32)))',
    code: '(local.set $status (i32.add (i32.const 200) (call $next (local.get $length))))',
  });
  const composed = await parse(`(component ${worker} ${await print(handler)}
    (instance $w (instantiate 0)) (instance $h (instantiate 1 (with "counter" (instance $w))))
    (export "makiatto:http/handler@0.1.0" (instance $h "makiatto:http/handler@0.1.0")))`);
  assert.equal(planComponent(composed).plan.flat, false);
  const guest = mount(await compile(composed), { timeoutMs: 1_000 });
  for (let count = 0; count < 3; count++) assert.equal((await guest.call()).status, 201);
  assert.equal(guest.created, 1);
  assert.equal((await guest.call('spin')).failure.kind, 'timeout');
});
