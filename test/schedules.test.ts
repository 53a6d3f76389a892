import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { startDev } from './support/dev.ts';
import { notesOf, scripted, triggerOf } from './support/events.ts';
import { startNats } from './support/nats.ts';
import { functionOf, guest, project, startNode } from './support/node.ts';
import { mustMaki, until } from './support/processes.ts';

const { url } = await startNats();
const start = (name) => startNode(['--nats', url, '--node', name]);
let nodes = await Promise.all(['a', 'b', 'c'].map(start));
const all = [...nodes];
const command = (...args) => nodes[0].json(...args, '--nats', url);

const tick = (w, { label, sleepMs = 0, status = 200 }) => {
  const { 'ce-time': time, 'ce-id': id, 'maki-attempt': attempt } = w.headers;
  const facts = { label, id, due: Date.parse(time), attempt: Number(attempt), node: w.node.name };
  w.note({ ...facts, began: Date.now(), headers: w.headers });
  if (sleepMs && facts.attempt === 1) w.sleep(sleepMs);
  w.note({ ...facts, ended: Date.now() });
  return w.reply(status);
};
const ticking = (data, cron = '* * * * * *') =>
  project(
    { 'tick.wasm': guest('events') },
    scripted('tick.wasm', tick, 'route = false\ntimeout_ms = 30000', data) +
      triggerOf('tick.wasm', `cron = "${cron}"\ntimezone = "Asia/Kolkata"`),
  );
const runsOf = (label, part = 'began') =>
  notesOf(...all)
    .filter((it) => it.label === label && it[part])
    .sort((a, b) => a[part] - b[part]);
const untilRuns = (label, count, part) => until(() => runsOf(label, part).length >= count && runsOf(label, part));

test('each tick runs once on three nodes, never early, and a failed one is not repeated', async () => {
  await command('sync', '--config', ticking({ label: 'once', status: 500 }));
  const runs = await untilRuns('once', 5);
  for (const key of ['id', 'due']) assert.equal(new Set(runs.map((it) => it[key])).size, runs.length);
  assert.ok(runs.every(({ due, began, attempt }) => due % 1_000 === 0 && began >= due && attempt === 1));
  const { 'ce-id': _id, 'ce-time': _time, ...headers } = runs[0].headers;
  assert.deepEqual(headers, {
    ...{
      host: 'site.test',
      'content-length': '0',
      'ce-specversion': '1.0',
      'ce-type': 'maki.cron',
      'ce-source': '/cron',
    },
    ...{ 'ce-subject': '*%20*%20*%20*%20*%20*', 'maki-trigger': 'cron', 'maki-attempt': '1' },
  });
  const [{ next, last }] = (await command('queues')).schedules;
  assert.match(next, /^20\d\d-.*\+05:30$/);
  assert.equal(last.outcome, 'status 500');
});

test('runs do not overlap, also across a sync', async () => {
  await command('sync', '--config', ticking({ label: 'slow', sleepMs: 2_200 }));
  await untilRuns('slow', 2);
  await command('sync', '--config', ticking({ label: 'slow', sleepMs: 2_300 }));
  const [ends, begins] = [await untilRuns('slow', 4, 'ended'), runsOf('slow')];
  for (let at = 1; at < 4; at++)
    assert.ok(begins[at].began >= ends[at - 1].ended && begins[at].due - begins[at - 1].due >= 2_000);
});

test('a tick whose executor dies runs again with the same id, and the schedule goes on', async () => {
  await command('sync', '--config', ticking({ label: 'lost', sleepMs: 25_000 }));
  const [first] = await untilRuns('lost', 1);
  const { executors } = (await command('status')).nodes.find(({ name }) => name === first.node);
  process.kill(executors[0].pid, 'SIGKILL');
  await command('sync', '--config', ticking({ label: 'lost' }));
  const [, second, third] = await untilRuns('lost', 3);
  assert.deepEqual([second.id, second.due, second.attempt], [first.id, first.due, 2]);
  assert.ok(third.attempt === 1 && third.due > first.due + 10_000);
});

test('after downtime one run catches up; a sync, a rollback and a removal take the schedules along', async () => {
  await command('sync', '--config', ticking({ label: 'down' }, '*/2 * * * * *'));
  await untilRuns('down', 1);
  await Promise.all(nodes.map((node) => node.stop()));
  const stoppedAt = Date.now();
  await sleep(6_000);
  const count = runsOf('down').length;
  nodes = [await start('d')];
  all.push(...nodes);
  const after = (await untilRuns('down', count + 2)).slice(count);
  assert.ok(after[0].due > stoppedAt + 4_000, 'an older tick was made up for');
  assert.ok(after[1].due > after[0].began - 2_000);

  const untilQuiet = async () => {
    const since = Date.now();
    await sleep(2_500);
    assert.deepEqual(
      runsOf('down').filter(({ due }) => due > since),
      [],
    );
  };
  await command('sync', '--config', ticking({ label: 'down' }, '0 0 29 2 *'));
  await untilQuiet();
  const [rolledAt, before] = [Date.now(), runsOf('down').length];
  await command('rollback');
  assert.ok(
    (await untilRuns('down', before + 1))[before].due > rolledAt,
    'it caught up on a time when it was not there',
  );
  await command('domain', 'remove', 'site.test');
  await untilQuiet();
});

test('maki check shows the next runs, and maki dev runs triggers and prints each event', async () => {
  const toml =
    functionOf('app.wasm') +
    triggerOf('app.wasm', 'cron = "* * * * * *"') +
    triggerOf('app.wasm', 'cron = "0 6 29 2 *"\ntimezone = "Europe/Oslo"');
  const config = project({ 'app.wasm': guest('worker') }, toml);
  const { stdout } = await mustMaki(['check', '--config', config, '--data-dir', nodes[0].dataDir]);
  assert.match(stdout, /^0 6 29 2 \* +app.wasm( +\d{4}-02-29T06:00:00\+01:00){3}$/m);
  const dev = await startDev(config);
  await dev.waitFor(
    /note {"cron":"\* \* \* \* \* \*","scheduledTime":\d+000}\n.*\[site.test\/app.wasm \S+\] cron \* \* \* \* \* \* 204 [\d.]+ ms/,
  );
  await dev.stop();
});
