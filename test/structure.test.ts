// What docs/architecture.md says of the code's shape. The linter checks that no imports form a circle.
import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { ROOT } from './support/paths.ts';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const sources = JSON.parse(read('tsconfig.json'))
  .include.flatMap((folder) => readdirSync(join(ROOT, folder), { recursive: true }).map((name) => join(folder, name)))
  .filter((path) => /(?<!\.test|\.d)\.ts$/.test(path));
const importsOf = (path) =>
  [...read(path).matchAll(/from '([^']+)'/g)].map(([, it]) => (it.startsWith('.') ? join(dirname(path), it) : it));

test('no two exported types share a name', () => {
  const names = sources.flatMap((path) =>
    [...read(path).matchAll(/^export (?:abstract )?(?:class|interface|type) (\w+)/gm)].map(([, name]) => name),
  );
  assert.ok(names.length > 100);
  assert.deepEqual(
    names.filter((name, at) => names.indexOf(name) !== at),
    [],
  );
});

test('no part imports one that it is not to know of', () => {
  const FORBIDDEN = [
    [/^gateway\//, /^executor\//],
    [/^executor\//, /^gateway\//],
    [/^executor\/sandbox\//, /^(bus\/|@nats-io|executor\/(?!sandbox))/],
    [/^executor\/(calls|worlds|capabilities|engine|releases)\//, /^(executor\/sources\/|bus\/(frames|wire))/],
    [/^(?!cli\/)/, /^cli\//],
  ];
  const breaches = sources.flatMap((path) =>
    importsOf(path)
      .filter((target) => FORBIDDEN.some(([from, to]) => from.test(path) && to.test(target)))
      .map((target) => `${path} imports ${target}`),
  );
  assert.deepEqual(breaches, []);
});

test('the architecture page walks a request through files that exist, and gives each dependency its reason', () => {
  const page = read('docs/architecture.md');
  const walk = [
    ...page
      .split('## One request')[1]
      .split('\n## ')[0]
      .matchAll(/\]\(\.\.\/(.+?)\)/g),
  ].map(([, path]) => path);
  assert.ok(walk.length > 0 && walk.length <= 8);
  assert.deepEqual(
    walk.filter((path) => !existsSync(join(ROOT, path))),
    [],
  );
  const { dependencies, optionalDependencies, devDependencies } = JSON.parse(read('package.json'));
  const named = Object.keys({ ...dependencies, ...optionalDependencies, ...devDependencies });
  assert.deepEqual(
    named.filter((name) => !page.includes(`\`${name}\``) && !page.includes(`\`${name.split('/')[0]}/*\``)),
    [],
  );
});
