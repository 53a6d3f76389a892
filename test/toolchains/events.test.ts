// The three examples of events and the code of docs/events.md, with Chromium, Mosquitto's client and NATS's own.
import assert from 'node:assert/strict';
import { appendFileSync, cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { certificateFor } from '../support/certificates.ts';
import { startChromium } from '../support/chromium.ts';
import { startDev } from '../support/dev.ts';
import { openSocket } from '../support/events.ts';
import { startNats } from '../support/nats.ts';
import { startNode, writeFiles } from '../support/node.ts';
import { ROOT } from '../support/paths.ts';
import { freePort, mustMaki, mustRun, scratch, until } from '../support/processes.ts';

const PAGE = readFileSync(join(ROOT, 'docs/events.md'), 'utf8');
const blockUnder = (heading, kind) => new RegExp(`# ${heading}\n.*?\`\`\`${kind}\n(.*?)\`\`\``, 's').exec(PAGE)[1];
const commandsUnder = (heading) =>
  blockUnder(heading, 'sh')
    .trim()
    .split('\n')
    .map((line) => line.split(' ').map((word) => word.replace(/^'(.*)'$/, '$1')));

/** Builds a copy of an example, and returns its makiatto.toml. */
async function build(name) {
  const cwd = scratch();
  cpSync(join(ROOT, 'examples', name), cwd, { recursive: true });
  await mustMaki(['build'], { cwd });
  return join(cwd, 'makiatto.toml');
}

test('docs/events.md: its opening code runs under maki dev and as a build, and so does each command', async () => {
  const cwd = scratch();
  const config = join(cwd, 'makiatto.toml');
  await mustMaki(['new', cwd]);
  appendFileSync(config, blockUnder('Events', 'toml'));
  writeFiles(cwd, { 'src/index.ts': blockUnder('Events', 'ts') });
  await mustRun(join(ROOT, 'node_modules/.bin/tsc'), [], { cwd });

  const dev = await startDev(config);
  const early = await openSocket(dev, '/', { host: 'localhost' });
  early.send('hi');
  await until(() => early.received.includes('you said hi') && early.received.some((text) => /^tick at 20/.test(text)));
  for (const event of ['cron', 'queue jobs', 'socket.message'])
    await dev.waitFor(new RegExp(`\\] ${event} .*20[04] [\\d.]+ ms`));
  await dev.stop();
  assert.equal((await early.closed)[0], 1001);

  const ports = { 4200: await freePort(), 1883: await freePort() };
  const [[, , ...flags], ...clients] = commandsUnder('Other programs and devices').map((words) =>
    words.map((word) => word.replace(/\b(4200|1883)$/, (port) => ports[port])),
  );
  const node = await startNode(flags);
  await node.sync(config);
  const socket = await openSocket(node, '/', { host: 'example.com' });
  const heard = (text) => until(() => socket.received.includes(text) && socket.received.splice(0));
  const run = async ([, ...args]) => (await mustMaki([...args, '--data-dir', node.dataDir], { cwd })).output;
  const [send, list] = commandsUnder('Events');
  await run(send);
  await heard('hello');
  assert.match(await run(list), /^jobs +app.wasm .*^\*\/2 \* \* \* \* \* +app.wasm +20/ms);
  const [request, publish] = clients;
  assert.match((await mustRun(request[0], request.slice(1))).output, /"seq":\d+,"duplicate":false/);
  await heard('hello');
  await mustRun(publish[0], publish.slice(1));
  await heard('warm');
  for (const command of commandsUnder('Queues')) assert.match(await run(command), /jobs/);
  const outputs = [];
  for (const command of commandsUnder('Trying one')) outputs.push(await run(command));
  assert.match(outputs.join(), /\[queue\] jobs "tick at .*\[broadcast\] news hello.*you said hello/s);
  await node.stop();
});

test('report sums up a day', async () => {
  const [config, node] = [await build('report'), await startNode()];
  const get = (path, body) => node.get(path, { host: 'report.example', body });
  await node.sync(config);
  assert.match((await node.json('queues')).schedules[0].next, /T03:00:00\+0[12]:00$/);
  assert.deepEqual(
    [(await get('/orders', '1250')).status, (await get('/orders', '50')).status, (await get('/orders', 'x')).status],
    [201, 201, 400],
  );
  assert.equal((await get('/report')).json, null);
  // Tonight is too long to wait for. So it runs every second, and reports on the day that it is now.
  const script = join(config, '../report.js');
  writeFileSync(config, readFileSync(config, 'utf8').replace('0 3 * * *', '* * * * * *'));
  writeFileSync(
    script,
    readFileSync(script, 'utf8')
      .replace(' - DAY_MS / 2', ' - 60_000')
      .replace('dayOf(Date.now())', 'dayOf(Date.now() - 60_000)'),
  );
  await node.sync(config);
  const { day, ...sums } = await until(async () => (await get('/report')).json);
  assert.match(day, /^\d{4}-\d\d-\d\d$/);
  assert.deepEqual(sums, { orders: 2, cents: 1_300 });
  await node.stop();
});

test('sensors averages readings that come by MQTT, and alerts on an outlier alone', async () => {
  const port = await freePort();
  const node = await startNode(['--mqtt-port', port, '--sender', 'sensors:change-me@sensors.example']);
  await node.sync(await build('sensors'));
  const publish = async (sensor, values) => {
    const own = [
      '-h',
      '127.0.0.1',
      '-p',
      port,
      '-u',
      'sensors',
      '-P',
      'change-me',
      '-q',
      1,
      '-t',
      `queue/readings/${sensor}`,
    ];
    for (const value of values) await mustRun('mosquitto_pub', [...own, '-m', value]);
  };
  const read = async (sensor) => (await node.get(`/sensors/${sensor}`, { host: 'sensors.example' })).json;
  await publish('cellar', [90, ...Array(5).fill([10, 12]).flat(), 'broken']);
  await publish('attic', [30]);
  await until(async () => (await read('attic')).average === 30, node.output);
  assert.deepEqual(await read('cellar'), { average: 11, alert: null });
  await publish('cellar', [60]);
  await until(async () => (await read('cellar')).alert);
  assert.deepEqual(await read('cellar'), { average: 16, alert: { sensor: 'cellar', value: 60, average: 11 } });
  await node.stop();
});

test('chat joins two Chromium pages on two gateways, over TLS, and they come back after a reload', async () => {
  const { url } = await startNats();
  const nodes = await Promise.all(
    ['one', 'two'].map((name) => startNode(['--nats', url, '--node', name, '--https-port', 0])),
  );
  const { cert, certFile, keyFile } = await certificateFor(['chat.example']);
  await nodes[0].sync(await build('chat'), '--nats', url);
  await nodes[0].json('cert', 'add', certFile, keyFile, '--nats', url);
  const openPage = await startChromium('chat.example', cert);
  const linesOf = (page) => page.evaluate('[...document.querySelectorAll("li")].map((item) => item.textContent)');
  const sees = (page, line, count = 1) =>
    until(async () => (await linesOf(page)).filter((it) => it === line).length === count, line);
  const say = (page, text) => page.evaluate(`say.elements.text.value = ${JSON.stringify(text)}; say.requestSubmit()`);

  const left = await openPage(`https://chat.example:${nodes[0].httpsPort}/?name=left`);
  await sees(left, 'left has come');
  const right = await openPage(`https://chat.example:${nodes[1].httpsPort}/?name=right`);
  await sees(right, 'right has come');
  for (const node of nodes) assert.equal(await node.metric(/^maki_websockets/), 1);
  await say(left, 'hei <b>på</b> deg');
  await sees(right, 'left: hei <b>på</b> deg');
  await say(right, '👋');
  await sees(left, 'right: 👋');
  assert.deepEqual(await linesOf(left), ['left has come', 'right has come', 'left: hei <b>på</b> deg', 'right: 👋']);

  await nodes[1].json('reload');
  await sees(left, 'right has come', 2);
  await right.close();
  await sees(left, 'right has left', 2);
  await left.close();
});
