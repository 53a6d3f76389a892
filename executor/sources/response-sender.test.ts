import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ByteQueue } from '../../bus/byte-queue.ts';
import { WINDOW_BYTES } from '../../config/limits.ts';
import { Ledger, UNIT } from '../../ledger/ledger.ts';
import { ResponseSender } from './response-sender.ts';

/** Answers with a finished body that is 1,000 bytes longer than the gateway's credit. */
function answerWithin(limit, lane) {
  const [frames, buffers] = [[], new Ledger({}).open('site.test', { [UNIT.bufferBytes]: limit })];
  const line = { lane, chunkBytes: WINDOW_BYTES, inlineBytes: WINDOW_BYTES, send: (frame) => frames.push(frame) };
  const answer = new ResponseSender(line, 1, buffers, { traits: () => 0, onProgress() {}, onDone() {} });
  const body = Object.assign(new ByteQueue(), { state: 'finished', attach() {} });
  body.push(new Uint8Array(WINDOW_BYTES + 1_000));
  answer.stream(200, [], body);
  return { answer, frames, buffers };
}

/** The 512 KB of credit, in pieces of 128 KB. */
const WINDOW = Array(4).fill('data');
const kindsOf = (frames) => frames.map(({ type }) => type);
const bytesOf = (frames) => frames.reduce((sum, frame) => sum + (frame.bytes?.length ?? 0), 0);

test("the rest of a finished body counts against the executor's buffers until it has left", () => {
  const { answer, frames, buffers } = answerWithin(1_000);
  assert.equal(buffers.held(UNIT.bufferBytes), 1_000);
  answer.credit(2 * WINDOW_BYTES);
  assert.deepEqual(kindsOf(frames), ['response', ...WINDOW, 'data', 'end']);
  assert.deepEqual([bytesOf(frames), buffers.held(UNIT.bufferBytes)], [WINDOW_BYTES + 1_000, 0]);
});

test('without room for it, the response is broken off', () => {
  const { frames, buffers } = answerWithin(999);
  assert.deepEqual(kindsOf(frames), ['response', ...WINDOW, 'failure']);
  assert.deepEqual([bytesOf(frames), buffers.held(UNIT.bufferBytes)], [WINDOW_BYTES, 0]);
});

test('a body whose lane has closed is broken off, and holds nothing', () => {
  const lane = { hasRoom: true, isClosed: false, send() {} };
  const { answer, frames, buffers } = answerWithin(1_000, lane);
  answer.checkLane();
  assert.equal(answer.done, false);
  lane.isClosed = true;
  answer.checkLane();
  assert.deepEqual([kindsOf(frames), buffers.held(UNIT.bufferBytes)], [['response', 'failure'], 0]);
});
