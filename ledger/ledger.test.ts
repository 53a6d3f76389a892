import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { Ledger, UNIT } from './ledger.ts';

const { bufferBytes, calls } = UNIT;

test('whatever is taken, given and closed, the sums agree, the limits hold, and closing all leaves nothing', () => {
  const step = fc.record({
    account: fc.nat(5),
    action: fc.constantFrom('take', 'take', 'give', 'close'),
    amount: fc.nat(60),
  });
  const property = fc.property(fc.array(step, { maxLength: 60, size: 'max' }), (steps) => {
    const ledger = new Ledger({ [bufferBytes]: { process: 150, domain: 80 } });
    const accounts = [...'aabbcc'].map((domain) => ledger.open(domain, { [bufferBytes]: 50 }));
    const model = accounts.map(() => ({ held: 0, closed: false }));
    const sumOf = (domain) =>
      model.reduce(
        (sum, { held }, at) => sum + ((domain ?? accounts[at].domain) === accounts[at].domain ? held : 0),
        0,
      );
    for (const { account: at, action, amount } of steps) {
      const [account, it] = [accounts[at], model[at]];
      const fits =
        !it.closed && it.held + amount <= 50 && sumOf(account.domain) + amount <= 80 && sumOf() + amount <= 150;
      const result = account[action](bufferBytes, amount);
      if (action === 'take') assert.equal(result, fits);
      it.closed ||= action === 'close';
      it.held = { take: it.held + (fits ? amount : 0), give: Math.max(0, it.held - amount), close: 0 }[action];
      assert.deepEqual(
        [account.held(bufferBytes), ledger.held(bufferBytes, account.domain), ledger.held(bufferBytes)],
        [it.held, sumOf(account.domain), sumOf()],
      );
    }
    for (const account of accounts) account.close();
    assert.equal(ledger.held(bufferBytes), 0);
  });
  fc.assert(property, { seed: 23, numRuns: 300 });
});

test('with no fixed limit, each greedy domain leaves a quarter of what it finds', () => {
  const ledger = new Ledger({ [calls]: { process: 64 } });
  const takeAll = (domain) => {
    const account = ledger.open(domain);
    while (account.take(calls));
    return account.held(calls);
  };
  assert.deepEqual([...'abc'].map(takeAll), [48, 12, 3]);
});

test("room is reclaimed until there is enough, but not for an account's own limit", () => {
  const ledger = new Ledger({ [calls]: { process: 4, domain: 4 } });
  const idle = [1, 2, 3, 4].map(() => ledger.open('idle'));
  for (const account of idle) account.take(calls);
  ledger.reclaimWith(calls, () => idle.length > 0 && !idle.pop().close());
  const account = ledger.open('busy', { [calls]: 2 });
  assert.deepEqual([account.take(calls, 3), idle.length], [false, 4]);
  assert.deepEqual([account.take(calls, 2), idle.length], [true, 2]);
});

test('a domain keeps its count while any number of others come and go', () => {
  const ledger = new Ledger({ [UNIT.requests]: { process: Infinity, domain: 1 } });
  assert.ok(ledger.open('stays').take(UNIT.requests));
  for (let count = 0; count < 50_000; count++) {
    const account = ledger.open(`passes ${count}`);
    assert.ok(account.take(UNIT.requests));
    account.close();
  }
  assert.deepEqual([ledger.open('stays').take(UNIT.requests), ledger.held(UNIT.requests)], [false, 1]);
});
