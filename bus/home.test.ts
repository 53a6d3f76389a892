import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Home } from './home.ts';

const server = (hostname) => ({ hostname, listen: `${hostname}:4222` });

test('a named server on this machine is tried first, and the others after it', () => {
  const [home, pool] = [new Home(), ['hub.test', '127.0.0.1'].map(server)];
  assert.deepEqual([home.choose(pool).hostname, home.choose(pool).hostname], ['127.0.0.1', 'hub.test']);
});

test('every named server is tried before one that was only heard of', () => {
  const [home, named] = [new Home(), ['one.test', 'two.test'].map(server)];
  const later = [server('heard.test'), ...named];
  assert.deepEqual(
    [named, later, later].map((pool) => home.choose(pool).hostname),
    ['one.test', 'two.test', 'heard.test'],
  );
});
