import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { writeFiles } from '../test/support/node.ts';
import { scratch } from '../test/support/processes.ts';
import { UserError } from './errors.ts';
import { compileGlob } from './glob.ts';
import { loadProject } from './load.ts';

const bad = join(import.meta.dirname, 'bad');

for (const name of readdirSync(bad).filter((it) => it.endsWith('.toml'))) {
  test(`${name} gives its message`, () => {
    const message = readFileSync(join(bad, name.replace('.toml', '.txt')), 'utf8').trim();
    assert.throws(
      () => loadProject(join(bad, name)),
      (error) => assert.equal(error.message.replaceAll(`${bad}/`, ''), message) ?? true,
    );
  });
}

const TOML = `[[domain]]
name = "Bücher.Example."
path = "./public"
aliases = ["WWW.example.com"]
[[domain.records]]
type = "A"
[[domain.functions]]
path = "api/hello.wasm"
methods = ["get", "Post"]
env = { B = "inline", N = 5, TEXT = """two
lines""" }
env_file = "public/settings"
timeout_ms = 10
[[domain.transforms]]
path = "./t.wasm"
files = "*.css"
max_file_size_kb = 2
on_error = "fail"
`;
const FILES = { 'public/api/hello.wasm': '', 'public/t.wasm': '', 'public/settings': 'A=é\nB=file\n' };
const load = (files) =>
  loadProject(join(writeFiles(scratch(), { 'makiatto.toml': TOML, ...FILES, ...files }), 'makiatto.toml'));
const essence = ({ domains: [{ name, aliases, functions, transforms }] }) =>
  JSON.parse(
    JSON.stringify({
      name,
      aliases,
      components: [...functions, ...transforms].map(({ settings, env }) => ({ ...settings, env })),
    }),
  );

test('every key is read, with its default', () => {
  const project = load({});
  assert.deepEqual(essence(project), {
    name: 'xn--bcher-kva.example',
    aliases: ['www.example.com'],
    components: [
      {
        path: '/api/hello.wasm',
        route: '/api/hello',
        methods: ['GET', 'POST'],
        timeoutMs: 10,
        maxMemoryMb: 64,
        env: [
          ['A', 'é'],
          ['B', 'inline'],
          ['N', '5'],
          ['TEXT', 'two\nlines'],
        ],
      },
      {
        path: '/t.wasm',
        files: '*.css',
        maxFileSizeKb: 2,
        onError: 'fail',
        timeoutMs: 3_000,
        maxMemoryMb: 64,
        env: [],
      },
    ],
  });
  assert.match(project.warnings.join(), /makiatto.toml:5: .*no DNS/);
});

test('files read the same with a BOM, CRLF or UTF-16', () => {
  const forms = [
    (text) => `\ufeff${text.replaceAll('\n', '\r\n')}`,
    (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
    (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
    (text) => Buffer.from(text, 'utf16le'),
  ];
  for (const form of forms) {
    assert.deepEqual(
      essence(load({ 'makiatto.toml': form(TOML), 'public/settings': form(FILES['public/settings']) })),
      essence(load({})),
    );
  }
  assert.throws(() => load({ 'public/settings': Buffer.from('A=é', 'latin1') }), /not text in UTF-8/);
});

test('secrets and tools are never listed, even through a symlink', () => {
  const { domains } = load({
    ...{
      'public/.git/config': '',
      'public/.env': '',
      'public/.env.local': '',
      'public/a/prod.env': '',
      'public/makiatto.toml': '',
    },
    ...{
      'public/to-env': { link: 'settings' },
      'public/to-git': { link: '.git' },
      'public/.hidden': '',
      'public/v1': { link: 'api' },
    },
  });
  assert.deepEqual(
    domains[0].files.map(({ path }) => path),
    ['/.hidden', '/api/hello.wasm', '/t.wasm', '/v1/hello.wasm'],
  );
});

test('symlinks that leave the domain, loop or dangle are all named', () => {
  const links = {
    'public/out': { link: '../makiatto.toml' },
    'public/api/up': { link: '..' },
    'public/gone': { link: 'nothing' },
  };
  const expected = [
    /:3: api\/up is a symlink to a folder that holds it/,
    /:3: gone is a symlink whose target does not exist/,
    /:3: out is a symlink that leaves/,
  ];
  for (const message of expected) assert.throws(() => load(links), message);
});

test('any change to a project file is read or refused, and nothing else is thrown', () => {
  const folder = writeFiles(scratch(), FILES);
  const values = [
    '1',
    '-1.5',
    'true',
    '""',
    '"*"',
    '[]',
    '[[]]',
    '[{}]',
    '{}',
    '{ a = {} }',
    '1979-05-27',
    '99999999999999999999',
    '"\\u0000"',
    'nan',
  ];
  const lines = TOML.split('\n');
  let refused = 0;
  const property = fc.property(
    fc.nat(lines.length - 1),
    fc.constantFrom(...values),
    fc.constantFrom('', 'domain', 'functions', '__proto__', 'registry', 'sources'),
    (at, value, key) => {
      const line = `${key || lines[at].split('=')[0].replace(/^\[+(\w+\.)?|\]+$/g, '')} = ${value}`;
      try {
        loadProject(join(writeFiles(folder, { 'makiatto.toml': lines.with(at, line).join('\n') }), 'makiatto.toml'));
      } catch (error) {
        assert.ok(error instanceof UserError && /makiatto\.toml:\d+: /.test(error.message), error.stack);
        refused++;
      }
    },
  );
  fc.assert(property, { seed: 7, numRuns: 500 });
  assert.ok(refused > 300);
});

test('a glob with no slash matches in every folder', () => {
  const paths = ['/a.js', '/x/a.js', '/x/y/b.css', '/.well-known/c.js'];
  const matching = (glob) => paths.filter(compileGlob(glob));
  assert.deepEqual(matching('*.js'), ['/a.js', '/x/a.js', '/.well-known/c.js']);
  assert.deepEqual(matching('/*.js'), ['/a.js']);
  assert.deepEqual(matching('x/*'), ['/x/a.js']);
  assert.deepEqual(matching('**/*.{js,css}'), paths);
});
