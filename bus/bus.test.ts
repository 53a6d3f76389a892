import assert from 'node:assert/strict';
import { isUtf8 } from 'node:buffer';
import { test } from 'node:test';
import fc from 'fast-check';
import { pack, unpack } from 'msgpackr';
import { WINDOW_BYTES } from '../config/limits.ts';
import { copyToPassOn, dispose } from '../system/recycling.ts';
import { ByteQueue } from './byte-queue.ts';
import { fromByteString, toByteString } from './headers.ts';
import { IdTable } from './id-table.ts';
import { BodyReceiver, BodySender } from './stream.ts';
import { fromToken, token } from './subjects.ts';
import { decodeBatch, encodeBatch, frameBytes } from './wire.ts';

const text = fc.string({
  unit: fc.oneof(fc.constantFrom(...'.*> _=%\r\n'), fc.string({ unit: 'binary', minLength: 1, maxLength: 1 })),
});

const CALL = {
  type: 'call',
  id: 7,
  release: 'r',
  component: 2,
  method: 'GET',
  target: '/',
  headers: ['a', 'b'],
  body: 9,
  traceparent: null,
};

test('every frame has the positions of protocol 1, and unknown types and trailing fields are passed over', () => {
  const bytes = Buffer.from('hi');
  const pairs = [
    [CALL, [0, 7, 'r', 2, 'GET', '/', ['a', 'b'], 9, null]],
    [{ type: 'response', id: 7, status: 200, headers: [], body: bytes, traits: 4 }, [1, 7, 200, [], bytes, 4]],
    [{ type: 'failure', id: 7, code: 'overloaded' }, [2, 7, 'overloaded']],
    [{ type: 'accepted', id: 7 }, [3, 7]],
    [{ type: 'data', id: 7, offset: 3, bytes }, [4, 7, 3, bytes]],
    [{ type: 'end', id: 7, offset: 5 }, [5, 7, 5]],
    [{ type: 'credit', id: 7, limit: 6 }, [6, 7, 6]],
    [{ type: 'abort', id: 8 }, [7, 8]],
    [{ type: 'ping', round: 1 }, [8, 1]],
    [{ type: 'pong', round: 1 }, [9, 1]],
  ];
  const [named, flat] = [0, 1].map((side) => pairs.map((pair) => pair[side]));
  assert.deepEqual(unpack(encodeBatch('0123456789ab', named)).toSpliced(2, 1), [1, '0123456789ab', flat]);
  const later = [[99, 7], ...flat.map((frame) => [...frame, 'more'])];
  assert.deepEqual(decodeBatch(pack([1, '0123456789ab', 0, later])).frames, named);
});

test('any header bytes cross the bus unchanged, and older processes get them as text', () => {
  const latin1 = fc.oneof(fc.uint8Array(), text).map((it) => Buffer.from(it).toString('latin1'));
  const property = fc.property(fc.array(latin1), fc.option(fc.domain()), (values, domain) => {
    const headers = values.flatMap((value) => ['x', fromByteString(value)]);
    const frames = [
      { ...CALL, headers, ...(domain && { domain }) },
      { type: 'response', id: 7, status: 200, headers, body: null, traits: 0 },
    ];
    const bytes = encodeBatch('0123456789ab', frames);
    assert.deepEqual(decodeBatch(bytes).frames, frames);
    assert.deepEqual(headers.filter((_, at) => at % 2).map(toByteString), values);
    const asOlder = values
      .map((value) => Buffer.from(value, 'latin1'))
      .map((it) => it.toString(isUtf8(it) ? 'utf8' : 'latin1'));
    assert.deepEqual(
      unpack(bytes)[3][0][6].filter((_, at) => at % 2),
      asOlder,
    );
  });
  fc.assert(property, { seed: 12, numRuns: 1_000 });
});

test('any text is one subject token, and comes back', () => {
  fc.assert(
    fc.property(text, (it) => /^[\w=-]+$/.test(token(it)) && fromToken(token(it)) === it),
    { seed: 10, numRuns: 2_000 },
  );
});

test('a batch comes back from its bytes, within its stated size', () => {
  const property = fc.property(fc.array(text), text, fc.uint8Array(), (headers, target, body) => {
    const frame = { ...CALL, id: 2 ** 40, release: 'a'.repeat(64), target, headers, body: Buffer.from(body) };
    const bytes = encodeBatch('0123456789ab', [frame]);
    assert.deepEqual(decodeBatch(bytes).frames, [frame]);
    assert.ok(bytes.length <= frameBytes(headers, body, target));
  });
  fc.assert(property, { seed: 11, numRuns: 500 });
});

test('other bytes, and a sender that is no id, are not a batch', () => {
  fc.assert(
    fc.property(fc.uint8Array(), (bytes) => decodeBatch(bytes) === undefined),
    { seed: 12, numRuns: 1_000 },
  );
  assert.equal(decodeBatch(encodeBatch('a.>', [])), undefined);
});

test('a queue gives back what it was given, however it is cut', () => {
  const property = fc.property(
    fc.array(fc.tuple(fc.uint8Array(), fc.nat(8)), { maxLength: 900, size: 'max' }),
    (steps) => {
      const queue = new ByteQueue();
      const taken = steps.map(([bytes, count]) => queue.push(bytes) ?? queue.take(count));
      assert.deepEqual(Buffer.concat([...taken, queue.take()]), Buffer.concat(steps.map(([bytes]) => bytes)));
    },
  );
  fc.assert(property, { seed: 13, numRuns: 30 });
});

test('a sender stops at its credit, and a receiver notices a lost frame', () => {
  const [data, credits] = [[], []];
  const sender = new BodySender({ chunkBytes: WINDOW_BYTES / 4, send: (frame) => data.push(frame) }, 1);
  const receiver = new BodyReceiver({ chunkBytes: 0, send: (frame) => credits.push(frame.limit) }, 1);
  const queue = new ByteQueue();
  queue.push(new Uint8Array(2 * WINDOW_BYTES));
  assert.deepEqual([sender.pump(queue), sender.sent], [false, WINDOW_BYTES]);
  assert.ok(data.splice(0).every((frame) => receiver.accept(frame)));
  receiver.consume();
  sender.credit(credits[0]);
  assert.equal(sender.pump(queue), true);
  assert.equal(receiver.accept(data[1]), false);
});

test('an id table behaves as a map does, also when ids share a slot', () => {
  const id = fc.tuple(fc.nat(2), fc.constantFrom(0, 4_096, 8_192, 2 ** 40)).map(([low, high]) => low + high);
  const property = fc.property(fc.array(id, { maxLength: 60, size: 'max' }), (ids) => {
    const [table, model] = [new IdTable(), new Map()];
    for (const id of ids) {
      const item = model.get(id);
      assert.equal(table.get(id), item);
      if (model.delete(id)) table.remove(item);
      else table.add(model.set(id, { id }).get(id));
    }
    assert.deepEqual([table.size, new Set(table.values())], [model.size, new Set(model.values())]);
  });
  fc.assert(property, { seed: 19, numRuns: 200 });
});

test('a body goes on at the right offset after a piece was freed as it was sent', () => {
  const [offsets, queue] = [[], new ByteQueue()];
  const send = ({ offset, bytes }) => offsets.push(offset) && dispose(bytes);
  for (const size of [10_000, 20_000, 9_000]) queue.push(copyToPassOn(Buffer.alloc(size)));
  new BodySender({ chunkBytes: WINDOW_BYTES, send }, 1).pump(queue);
  assert.deepEqual(offsets, [0, 10_000, 30_000]);
});
