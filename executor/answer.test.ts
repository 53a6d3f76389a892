import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ByteQueue } from '../bus/byte-queue.ts';
import { FRAME } from '../bus/frames.ts';
import { WINDOW_BYTES } from '../bus/stream.ts';
import { Answer } from './answer.ts';
import { Quota } from './capabilities/quota.ts';

/** Answers with a finished body that is 1,000 bytes longer than the gateway's credit. */
function answerWithin(limit) {
  const [frames, buffers] = [[], new Quota(limit)];
  const line = { chunkBytes: WINDOW_BYTES, send: (frame) => frames.push(frame[0]) };
  const answer = new Answer(line, 1, buffers, { traits: () => 0, onProgress() {}, onDone() {} });
  const body = Object.assign(new ByteQueue(), { state: 'finished', attach() {} });
  body.push(new Uint8Array(WINDOW_BYTES + 1_000));
  answer.stream(200, [], body);
  return { answer, frames, buffers };
}

test("the rest of a finished body counts against the executor's buffers until it has left", () => {
  const { answer, frames, buffers } = answerWithin(1_000);
  assert.equal(buffers.used, 1_000);
  answer.credit(2 * WINDOW_BYTES);
  assert.deepEqual([frames, buffers.used], [[FRAME.response, FRAME.data, FRAME.data, FRAME.end], 0]);
});

test('without room for it, the response is broken off', () => {
  const { frames, buffers } = answerWithin(999);
  assert.deepEqual([frames, buffers.used], [[FRAME.response, FRAME.data, FRAME.failure], 0]);
});
