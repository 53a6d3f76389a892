import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { loadProject } from '../config/load.ts';
import { writeFiles } from './support/node.ts';
import { maki, mustMaki, scratch } from './support/processes.ts';

const MODULE = 'export default { async fetch() { return new Response(); } };';

/** What the written file means, with paths from the project's folder. */
async function init(files, ...flags) {
  const cwd = writeFiles(scratch(), files);
  const { notes } = JSON.parse((await mustMaki(['init', '--json', ...flags], { cwd })).stdout);
  const [{ name, aliases, folder, rules, functions }] = loadProject(join(cwd, 'makiatto.toml'), {
    fromScripts: true,
  }).domains;
  const [{ main, env } = {}] = functions;
  return {
    hosts: [name, ...aliases],
    folder: folder.slice(cwd.length + 1),
    spa: rules.spa,
    main: main?.source,
    env,
    buckets: main?.buckets,
    notes,
  };
}

test('it finds a static build, a module or a framework', async () => {
  const cases = [
    [{ 'index.html': '' }, '', undefined],
    [
      {
        'index.html': '',
        'package.json': '{}',
        'dist/index.html': '',
        'src/main.ts': 'fetch("/a"); export default 1;',
      },
      'dist',
      undefined,
    ],
    [{ 'src/index.ts': MODULE }, 'public', 'src/index.ts'],
    [{ 'worker.js': "addEventListener('fetch', () => {})", 'static/a.txt': '' }, 'static', 'worker.js'],
    [{ 'dist/_worker.js/index.js': MODULE, 'dist/index.html': '' }, 'dist', 'dist/_worker.js/index.js'],
    [{ '.output/server/index.mjs': MODULE, '.output/public/a.txt': '' }, '.output/public', '.output/server/index.mjs'],
  ];
  for (const [files, ...expected] of cases) {
    const { folder, main } = await init(files);
    assert.deepEqual([folder, main], expected);
  }
  assert.deepEqual((await init({ 'index.html': '' }, '--domain', 'Bücher.example')).hosts, ['xn--bcher-kva.example']);
});

const WRANGLER = `name = "shop"
main = "src/worker.ts"
compatibility_date = "2026-01-01"
routes = ["shop.example/*", { pattern = "www.shop.example", custom_domain = true }, "*.other.example/*"]
assets = { directory = "./site" }
kv_namespaces = [{ binding = "CARTS", id = "0f2a" }]
d1_databases = [{ binding = "DB" }]
r2_buckets = []
[triggers]
crons = ["0 * * * *"]
[vars]
"A.B" = "say \\"é\\"\\n"
ID = 1234567890123456789
[env.staging]
name = "other"
`;

test('it carries over a wrangler.toml however it was saved, and names what it cannot', async () => {
  const saved = [WRANGLER, `\ufeff${WRANGLER.replaceAll('\n', '\r\n')}`, Buffer.from(`\ufeff${WRANGLER}`, 'utf16le')];
  for (const text of saved) {
    const { notes, ...project } = await init({ 'wrangler.toml': text, 'site/a.txt': '' });
    assert.deepEqual(project, {
      hosts: ['shop.example', 'www.shop.example'],
      folder: 'site',
      spa: false,
      main: 'src/worker.ts',
      env: [
        ['A.B', 'say "é"\n'],
        ['ID', '1234567890123456789'],
      ],
      buckets: { CARTS: 'CARTS' },
    });
    assert.deepEqual(
      notes.map((note) => note.split(':')[0]),
      ['d1_databases', 'env', 'the data of kv_namespaces', 'the route *.other.example/*', 'the type of vars.ID'],
    );
  }
});

test("it carries over wrangler's crons, whose days count from 1, and its queues", async () => {
  const cwd = writeFiles(scratch(), {
    'a.js': MODULE,
    'wrangler.json': JSON.stringify({
      main: 'a.js',
      triggers: { crons: ['0 17 * * 1', '0 0 * * 2-6/2,7', '0 18 * * 6L', '0 0 * * 2#1', '*/5 1 * * *'] },
      queues: {
        producers: [{ binding: 'JOBS', queue: 'jobs' }],
        consumers: [{ queue: 'jobs', max_batch_size: 5, max_concurrency: 2 }],
      },
    }),
  });
  assert.match((await maki(['init'], { cwd })).output, /max_batch_size of the queue jobs: Maki has nothing like it/);
  const [{ events, functions }] = loadProject(join(cwd, 'makiatto.toml'), { built: false }).domains;
  assert.deepEqual(
    events.schedules.map(({ cron }) => cron),
    ['0 17 * * SUN', '0 0 * * MON-FRI/2,SAT', '0 18 * * FRI#L', '0 0 * * MON#1', '*/5 1 * * *'],
  );
  assert.deepEqual(events.consumers, [{ function: '/app.wasm', queue: 'jobs', maxAttempts: 4, concurrency: 2 }]);
  assert.deepEqual(functions[0].main.queues, { JOBS: 'jobs' });
});

test('it reads JSON with comments', async () => {
  const text = '{ // A site\n "assets": { "directory": "dist", "not_found_handling": "single-page-application", }, }';
  const { folder, spa, notes } = await init({ 'wrangler.jsonc': text, 'dist/index.html': '' });
  assert.deepEqual([folder, spa, notes], ['dist', true, []]);
});

test('it overwrites nothing, and says why it cannot go on', async () => {
  const cases = [
    [{ 'makiatto.toml': '', 'index.html': '' }, /makiatto.toml exists already/],
    [{ 'index.html': '', 'package.json': '{}' }, /found no wrangler configuration.*Run the project's build first/],
    [{ 'wrangler.toml': 'name = "a"\nmain = ' }, /wrangler.toml:2: /],
    [{ 'wrangler.json': '{\n"main" 1 }' }, /wrangler.json:2: invalid JSON/],
    [{ 'wrangler.toml': 'main = 5' }, /wrangler.toml: main: .*expected string/],
  ];
  for (const [files, message] of cases) {
    const { code, stderr } = await maki(['init'], { cwd: writeFiles(scratch(), files) });
    assert.deepEqual([code, message.test(stderr)], [1, true], stderr);
  }
});

test('a long number in wrangler.json keeps its digits', async () => {
  const text = '{ "main": "a.js", "vars": { "ID": 1234567890123456789, "MORE": { "on": [true, null, 1.5] } } }';
  assert.deepEqual((await init({ 'wrangler.json': text })).env, [
    ['ID', '1234567890123456789'],
    ['MORE', '{"on":[true,null,1.5]}'],
  ]);
});
