import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { MAX_MESSAGE_BYTES, MAX_QUEUED_BYTES } from '../config/limits.ts';
import { notesOf, scripted, triggerOf, untilNoted } from './support/events.ts';
import { functionOf, guest, project, startNode } from './support/node.ts';
import { maki, scratch, until } from './support/processes.ts';

const node = await startNode(['--durability', 'periodic', '--executors', 2]);

/** Fails while the attempt is at most the number after "fail". */
const consumer = (w) => {
  const [body, attempt] = [w.body(), Number(w.headers['maki-attempt'])];
  const { path, method } = w.request;
  const began = Date.now();
  if (body.startsWith('sleep')) w.sleep(100);
  w.note({ body, attempt, path, method, headers: w.headers, began, ended: Date.now() });
  if (body === 'spin') for (;;);
  if (attempt <= /fail (\d+)/.exec(body)?.[1])
    return w.reply(503, undefined, body.includes('now') ? [['retry-after', '0']] : []);
};
const config = project(
  { 'jobs/work it.wasm': guest('events'), 'run.wasm': guest('events') },
  [
    scripted('jobs/work it.wasm', consumer, 'route = false\ntimeout_ms = 1000'),
    functionOf('run.wasm', 'timeout_ms = 30000'),
    triggerOf('jobs/work it.wasm', 'queue = "jobs"\nmax_attempts = 3\nconcurrency = 3'),
    triggerOf('./jobs/work it.wasm', 'queue = "ordered"\nconcurrency = 1'),
    triggerOf('jobs/work it.wasm', 'queue = "once"\nmax_attempts = 1'),
  ].join(''),
);
await node.sync(config);

const inSite = (...args) => node.json(...args, '--config', config);
const stateOf = async (queue, domain = 'site.test') =>
  (await node.json('queues', '--domain', domain)).queues.find((it) => it.queue === queue);
const sendAll = (queue, bodies, more = {}) =>
  node.evaluate(
    '/run',
    (w, { queue, bodies, more }) =>
      w.queues.sendMany(
        queue,
        bodies.map((body) => ({ body: w.bytes(body), ...more })),
      ) ?? 'sent',
    { queue, bodies, more },
  );

test('a message is a POST with the headers of CloudEvents, to a function that no client can reach', async () => {
  const before = Date.now();
  const sent = await inSite('send', 'jobs', '--body', 'één', '--id', 'a "b" é', '--content-type', 'text/x-mine');
  assert.deepEqual(sent, { domain: 'site.test', queue: 'jobs', id: 'a "b" é', duplicate: false });
  const [{ method, path, headers }] = await untilNoted(node, ({ body }) => body === 'één');
  const { 'ce-time': time, ...rest } = headers;
  assert.deepEqual([method, path], ['post', '/jobs/work%20it']);
  assert.deepEqual(rest, {
    ...{ host: 'site.test', 'content-length': '5', 'content-type': 'text/x-mine' },
    ...{
      'ce-specversion': '1.0',
      'ce-id': 'a%20%22b%22%20%C3%A9',
      'ce-type': 'maki.queue',
      'ce-source': '/queue/jobs',
    },
    ...{ 'maki-trigger': 'queue', 'maki-attempt': '1' },
  });
  assert.ok(Date.parse(time) >= before && Date.parse(time) <= Date.now());
  for (const path of ['/jobs/work%20it', '/jobs/work%20it.wasm', '/'])
    assert.equal((await node.get(path, { body: 'x' })).status, 404);
  await until(async () => (await node.metric(/^maki_events_total.*type="queue".*acknowledged/)) === 1);
});

test("a client cannot set an event's own headers", async () => {
  const forged = ['maki-trigger', 'Maki-Attempt', 'maki_trigger', 'maki-socket', 'maki-socket-data', 'maki-other'];
  const headers = Object.fromEntries(forged.map((name) => [name, 'x']));
  const { json } = await node.get('/run', { headers, script: (w) => Object.keys(w.headers) });
  assert.deepEqual(
    json.filter((name) => name.startsWith('maki')),
    ['maki-other'],
  );
});

test('an id removes duplicates within its queue, and a delay holds a message back without holding up others', async () => {
  const sentAt = Date.now();
  await sendAll('ordered', ['late 1', 'late 2'], { delayMs: 1_500 });
  await sendAll('jobs', ['twin', 'twin'], { id: 'same' });
  await sendAll('ordered', ['twin'], { id: 'same' });
  assert.equal((await inSite('send', 'jobs', '--body', 'twin', '--id', 'same')).duplicate, true);
  for (const { began } of await untilNoted(node, ({ body }) => body?.startsWith('late'), 2))
    assert.ok(began >= sentAt + 1_500);
  const twins = notesOf(node).filter(({ body }) => body === 'twin');
  assert.deepEqual(twins.map(({ headers }) => headers['ce-source']).sort(), ['/queue/jobs', '/queue/ordered']);

  await sendAll('ordered', ['tomorrow'], { delayMs: 86_400_000 });
  await sendAll('ordered', ['today']);
  await untilNoted(node, ({ body }) => body === 'today');
  assert.equal((await stateOf('ordered')).delayed, 1);
  assert.equal((await inSite('queues', 'purge', 'ordered')).purged, 1);
});

test('a failed message backs off, becomes a dead letter, and can be sent again', async () => {
  const { id } = await inSite('send', 'jobs', '--body', 'fail 9');
  await until(async () => (await stateOf('jobs')).dead === 1);
  const attempts = notesOf(node).filter(({ body }) => body === 'fail 9');
  assert.deepEqual(
    attempts.map(({ attempt, headers }) => [attempt, headers['ce-id']]),
    [1, 2, 3].map((attempt) => [attempt, id]),
  );
  assert.equal(new Set(attempts.map(({ headers }) => headers['ce-time'])).size, 1);
  assert.ok(attempts[1].began - attempts[0].began >= 1_000 && attempts[2].began - attempts[1].began >= 2_000);
  const [{ time, ...letter }] = (await inSite('queues', 'dead', 'jobs')).letters;
  assert.deepEqual(letter, { id, attempts: 3, reason: 'status 503', body: 'fail 9' });
  assert.match((await node.maki('queues', '--domain', 'site.test')).stdout, /^jobs +jobs\/work it.wasm +0 +0 +1$/m);
  assert.match(
    node.output,
    /attempt 3 at the message \S+ of jobs failed \(status 503\), and it is kept as a dead letter/,
  );

  assert.equal((await inSite('queues', 'retry', 'jobs')).retried, 1);
  assert.equal((await untilNoted(node, ({ body }) => body === 'fail 9', 4))[3].attempt, 1);
  await until(async () => (await stateOf('jobs')).dead === 1);
  assert.equal((await inSite('queues', 'purge', 'jobs', '--dead')).purged, 1);
  assert.equal(await node.metric(/^maki_dead_letters_total/), 2);
});

test('the time limit holds for a message too', async () => {
  await sendAll('once', ['spin']);
  await until(async () => (await stateOf('once')).dead === 1);
  assert.equal((await inSite('queues', 'dead', 'once')).letters[0].reason, 'time limit');
  assert.match(node.output, /ran past its time limit of 1000 ms/);
});

test('concurrency holds across executors, and with 1 so does the order, through failures', async () => {
  await sendAll(
    'jobs',
    Array.from({ length: 15 }, (_, at) => `sleep ${at}`),
  );
  const runs = await untilNoted(node, ({ body }) => body?.startsWith('sleep'), 15);
  const most = Math.max(...runs.map(({ began }) => runs.filter((it) => it.began <= began && began < it.ended).length));
  assert.ok(most === 2 || most === 3, `${most} at once`);

  const bodies = Array.from({ length: 40 }, (_, at) => `#${at}${at % 10 === 3 ? ' fail 2 now' : ''}`);
  await sendAll('ordered', bodies);
  const expected = bodies.flatMap((body) =>
    (body.includes('fail') ? [1, 2, 3] : [1]).map((attempt) => [body, attempt]),
  );
  const seen = await untilNoted(node, ({ body }) => body?.startsWith('#'), expected.length);
  assert.deepEqual(
    seen.map(({ body, attempt }) => [body, attempt]),
    expected,
  );
});

test('what cannot be sent is refused with its cause, and nothing of that batch is stored', async () => {
  const refusals = await node.evaluate(
    '/run',
    (w, limit) => {
      const [fine, large] = [{ body: w.bytes('refused') }, { body: new Uint8Array(limit + 1) }];
      return [
        ['nope', [fine]],
        ['jobs.>', [fine]],
        ['jobs', [fine, large]],
        ['jobs', [{ ...fine, delayMs: 86_400_001 }]],
        ['jobs', [{ ...fine, contentType: 'a\r\nb: c' }]],
        ['jobs', [{ ...fine, id: 'x'.repeat(129) }]],
        ['jobs', Array(101).fill(fine)],
      ].map((values) =>
        Object.values(w.attempt(() => w.queues.sendMany(...values)).error)
          .sort()
          .join(' | '),
      );
    },
    MAX_MESSAGE_BYTES,
  );
  const expected = [
    /no-such-queue.*"nope". Its queues: jobs, ordered, once/,
    /no-such-queue/,
    /131073 bytes, but the limit is 131072/,
    /delay/,
    /control character/,
    /the id has 129/,
    /101 messages/,
  ];
  for (const [at, pattern] of expected.entries()) assert.match(refusals[at], pattern);
  const file = join(scratch(), 'large');
  writeFileSync(file, Buffer.alloc(MAX_MESSAGE_BYTES + 1));
  assert.match((await node.maki('send', 'jobs', '--file', file)).stderr, /more than the limit of 131072 bytes/);
  for (const args of [
    ['send', 'job'],
    ['queues', 'purge', '*'],
    ['queues', 'retry', 'job'],
  ])
    assert.match((await node.maki(...args, '--domain', 'site.test')).stderr, /has no queue ".+". Its queues: /);
  assert.deepEqual(
    notesOf(node).filter(({ body }) => body === 'refused'),
    [],
  );
});

test('messages outlast a release with no trigger, and a backup; a full queue refuses, and no other domain notices', async () => {
  const files = { 'run.wasm': guest('events'), 'work.wasm': guest('events') };
  const hold = (w) => w.reply(503, undefined, [['retry-after', '3600']]);
  const withWork = (script) =>
    project(
      files,
      functionOf('run.wasm', 'timeout_ms = 30000') +
        scripted('work.wasm', script) +
        triggerOf('work.wasm', 'queue = "jobs"\nconcurrency = 1'),
      'full.test',
    );
  await node.sync(withWork(hold));
  const fill = (w, size) => {
    const body = new Uint8Array(size);
    for (let count = 0; ; count++) {
      const { error } = w.attempt(() => w.queues.send('jobs', { body, id: `id ${count}` })) ?? {};
      if (error) return { count, ...error };
    }
  };
  const { count, kind, message } = (
    await node.get('/run', { host: 'full.test', script: fill, data: MAX_MESSAGE_BYTES })
  ).json;
  assert.deepEqual(
    [kind, message],
    ['full', 'the queue is full: a domain may hold 100000 messages that are ready, of 128 MB in all'],
  );
  assert.ok(count > 0.99 * (MAX_QUEUED_BYTES / MAX_MESSAGE_BYTES));
  await sendAll('jobs', ['unaffected']);
  await untilNoted(node, ({ body }) => body === 'unaffected');

  await node.sync(project({}, '', 'full.test'));
  const { depth, function: taker, ageSeconds } = await stateOf('jobs', 'full.test');
  assert.deepEqual([depth, taker, typeof ageSeconds], [count, null, 'number']);
  assert.match((await node.maki('send', 'jobs', '--domain', 'full.test')).stderr, /has no queue "jobs"/);
  await node.json('rollback', '--domain', 'full.test');
  assert.equal((await node.json('queues', 'purge', 'jobs', '--domain', 'full.test')).purged, count);
  // An id that was refused is no duplicate.
  const again = await node.json('send', 'jobs', '--domain', 'full.test', '--id', `id ${count}`, '--delay-ms', 0);
  assert.equal(again.duplicate, false);

  await node.json('send', 'jobs', '--domain', 'full.test', '--body', 'kept', '--delay-ms', 86_400_000);
  const [file, other] = [join(scratch(), 'backup'), await startNode(['--durability', 'periodic'])];
  await node.json('backup', file);
  await other.json('restore', file);
  const [restored] = (await other.json('queues', '--domain', 'full.test')).queues;
  assert.deepEqual([restored.depth, restored.delayed], [1, 1]);
  await other.json('queues', 'retry', 'once', '--domain', 'site.test');
  await untilNoted(other, ({ body }) => body === 'spin');
  await other.stop();
  assert.equal((await node.json('domain', 'remove', 'full.test', '--delete-data')).deletedMessages, 2);
});

test('a function that feeds its own queue, and computes, leaves its own requests their turn', async () => {
  const feed = (w) => {
    if (!w.headers['maki-trigger']) return 'answered';
    for (const end = Date.now() + 200; Date.now() < end; );
    w.queues.sendMany('more', [{ body: w.bytes('') }, { body: w.bytes('') }]);
  };
  const toml =
    scripted('app.wasm', feed, 'timeout_ms = 3000') + triggerOf('app.wasm', 'queue = "more"\nconcurrency = 1024');
  await node.sync(project({ 'app.wasm': guest('events') }, toml, 'loop.test'));
  const seed = (w) => w.queues.sendMany('more', Array(100).fill({ body: w.bytes('') }));
  for (let round = 0; round < 3; round++) await node.get('/app', { host: 'loop.test', script: seed });
  // The backlog is many times the time limit, for requests and for messages alike.
  while ((await node.metric(/^maki_events_total.*loop.test/)) < 40)
    assert.equal((await node.get('/app', { host: 'loop.test' })).text, '"answered"');
  assert.equal(await node.metric(/^maki_events_total.*loop.test.*failed/), 0);
  assert.ok((await stateOf('more', 'loop.test')).depth > 300);
  await node.json('domain', 'remove', 'loop.test', '--delete-data');
});

test("JavaScript's queue binding and queue handler", async () => {
  const toml = functionOf('app.wasm') + triggerOf('app.wasm', 'queue = "jobs"');
  await node.sync(project({ 'app.wasm': guest('worker') }, toml, 'worker.test'));
  const post = async (order) => (await node.get('/app', { host: 'worker.test', body: JSON.stringify(order) })).json;
  for (const order of [
    { body: { a: ['é', 1] }, options: { id: 'json' } },
    { body: '1', options: { id: 'string' } },
    { body: '2', options: { id: 'text', contentType: 'text' } },
    { bytes: [49], options: { id: 'bytes', delaySeconds: 0.1 } },
    { batch: ['retry', 'throw', 'ack, then throw', 'reject later'].map((body) => ({ body, id: body })) },
  ])
    assert.equal(await post(order), 'sent');
  for (const [id, body] of Object.entries({ 'untyped json': '{"n":1}', 'untyped text': 'hello' }))
    await node.json('send', 'jobs', '--domain', 'worker.test', '--id', id, '--body', body);
  const notes = await untilNoted(node, ({ queue, isRecent }) => queue === 'jobs' && isRecent, 13);
  assert.deepEqual(Object.fromEntries(notes.map(({ id, body, attempts }) => [id, [body, attempts]])), {
    ...{ json: [{ a: ['é', 1] }, 1], string: ['1', 1], text: ['2', 1], bytes: [{ bytes: [49] }, 1] },
    ...{ retry: ['retry', 2], throw: ['throw', 2], 'reject later': ['reject later', 2] },
    ...{ 'ack, then throw': ['ack, then throw', 1], 'untyped json': [{ n: 1 }, 1], 'untyped text': ['hello', 1] },
  });
  assert.equal((await post({ body: 'x'.repeat(MAX_MESSAGE_BYTES) })).code, 'invalid');
  assert.match((await post({ body: 1, options: { contentType: 'text' } })).message, /a number cannot be sent as text/);
  await until(async () => Object.values(await stateOf('jobs', 'worker.test')).every((it) => !(it > 0)));
});

test('maki invoke pretends each kind of event, and shows what is sent', async () => {
  const own = project(
    { 'app.wasm': guest('worker') },
    functionOf('app.wasm') + triggerOf('app.wasm', 'cron = "0 6 * * *"') + triggerOf('app.wasm', 'queue = "jobs"'),
  );
  const invoke = async (...args) =>
    (await maki(['invoke', join(own, '../public/app.wasm'), '--config', own, '--data-dir', node.dataDir, ...args]))
      .output;
  assert.match(await invoke('--cron'), /note {"cron":"0 6 \* \* \*","scheduledTime":\d{13}}\nstatus 204/);
  assert.match(
    await invoke('--queue', 'jobs', '--body', '[1]', '--header', 'maki-attempt:3'),
    /"queue":"jobs".*"body":\[1\],"attempts":3/,
  );
  assert.match(await invoke('--body', '{"body":7}'), /\[queue\] jobs 7\n/);
  assert.match(await invoke('--socket', 'open', '--path', '/?name=a'), /\[join\] all\n\[send\] hello, a\nstatus 204/);
  assert.match(
    await invoke('--socket', 'message', '--body', 'hi', '--header', 'maki-socket-data:{"name":"a"}'),
    /\[broadcast\] all a: hi/,
  );
});
