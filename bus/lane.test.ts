import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { test } from 'node:test';
import fc from 'fast-check';
import { until } from '../test/support/processes.ts';
import { Lane } from './lane.ts';
import { encodeHead, LaneDecoder } from './lane-format.ts';

/** Joins the data frames that follow each other. */
function joined(frames) {
  const all = [];
  for (const frame of frames) {
    const last = all.at(-1);
    if (frame.bytes && last?.bytes && last.id === frame.id && last.offset + last.bytes.length === frame.offset)
      last.bytes = Buffer.concat([last.bytes, frame.bytes]);
    else all.push({ ...frame, ...(frame.bytes && { bytes: Buffer.from(frame.bytes) }) });
  }
  return all;
}

function end() {
  const it = { frames: [], onOpen: (lane) => (it.lane = lane), onFrame: (frame) => it.frames.push(frame) };
  return Object.assign(it, { onClose: () => (it.closed = true) });
}

test('frames come back from their bytes, however those are cut', () => {
  const [id, position] = [fc.maxSafeNat(), fc.nat().map((it) => it * 1_000)];
  const record = (type, fields) => fc.record({ type: fc.constant(type), id, ...fields }, { noNullPrototype: true });
  const frame = fc.oneof(
    record('data', { offset: position, bytes: fc.uint8Array({ minLength: 1, maxLength: 99 }) }),
    record('end', { offset: position }),
    record('credit', { limit: position }),
  );
  const property = fc.property(fc.array(frame), fc.infiniteStream(fc.integer({ min: 1, max: 60 })), (frames, sizes) => {
    const bytes = Buffer.concat(frames.flatMap((it) => [encodeHead(it), it.bytes ?? Buffer.alloc(0)]));
    const found = [];
    const decoder = new LaneDecoder((it) => found.push(it));
    for (let at = 0, size = 0; at < bytes.length; at += size) {
      size = sizes.next().value;
      assert.ok(decoder.read(bytes.subarray(at, at + size)));
    }
    assert.deepEqual(joined(found), joined(frames));
  });
  fc.assert(property, { seed: 12, numRuns: 1_000 });
  assert.equal(new LaneDecoder(assert.fail).read(Buffer.alloc(21, 9)), false);
});

test('a lane carries bodies both ways, and is shut to one who lacks its secret', async () => {
  const [gateway, executor] = [end(), end()];
  const offer = Lane.offer(gateway);
  const stranger = connect(`\0maki-lane-${offer.name}`).on('data', assert.fail);
  stranger.write(Buffer.concat([randomBytes(16), encodeHead({ type: 'end', id: 1, offset: 0 })]));
  await once(stranger, 'close');
  assert.deepEqual([gateway.lane, gateway.frames], [undefined, []]);

  Lane.accept(offer, executor);
  await until(() => gateway.lane && executor.lane);
  const frames = [
    { type: 'data', id: 1, offset: 0, bytes: randomBytes(3_000_000) },
    { type: 'end', id: 1, offset: 3_000_000 },
  ];
  for (const { lane } of [gateway, executor]) for (const frame of frames) lane.send(frame);
  await until(() => [gateway, executor].every((it) => it.frames.at(-1)?.type === 'end'));
  assert.deepEqual([joined(gateway.frames), joined(executor.frames)], [frames, frames]);
  gateway.lane.close();
  await until(() => executor.closed);
});

test('an executor opens no lane to a listener that lacks the secret', async () => {
  const [executor, name] = [end(), randomBytes(8).toString('hex')];
  const impostor = createServer().listen(`\0maki-lane-${name}`);
  Lane.accept({ version: 1, name, gatewaySecret: randomBytes(16), executorSecret: randomBytes(16) }, executor);
  const [socket] = await once(impostor, 'connection');
  socket.pipe(socket);
  await once(socket, 'close');
  impostor.close();
  assert.equal(executor.lane, undefined);
});
