import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Siblings } from './siblings.ts';

test('a change that overtakes the news that a sibling stores its domain is told once that arrives', async () => {
  const told = [];
  const siblings = new Siblings((news) => told.push(...news));
  siblings.noteOutdated('a.test', 'a.test /page');
  siblings.noteOutdated('b.test', 'b.test /page');
  await nextTurn();
  assert.deepEqual(told.splice(0), [{ type: 'joined' }]);

  siblings.hear({ type: 'stores', domain: 'a.test' });
  await nextTurn();
  assert.deepEqual(told, [{ type: 'outdated', domain: 'a.test', address: 'a.test /page' }]);
});
