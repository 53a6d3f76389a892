import { kindOf, type OwnBytes, viewOf } from './bytes.ts';
import { define } from './define.ts';

/** Streams that were read or cancelled, though they may not be locked any more. */
export const disturbed = new WeakSet<object>();

export function streamOf(pieces: Iterable<OwnBytes>): ReadableStream<OwnBytes> {
  const left = pieces[Symbol.iterator]();
  const pull = (controller: ReadableStreamDefaultController<OwnBytes>): void => {
    const { done, value } = left.next();
    if (done) controller.close();
    else controller.enqueue(value);
  };
  return new ReadableStream({ pull }, { highWaterMark: 0 });
}

export function checkChunk(chunk: unknown): OwnBytes {
  const bytes = chunk instanceof Uint8Array ? (chunk as OwnBytes) : viewOf(chunk);
  if (!bytes) throw new TypeError(`a body's stream must give bytes, but gave ${kindOf(chunk)}. Use a TextEncoder`);
  return bytes;
}

export async function readChunks(stream: ReadableStream): Promise<OwnBytes[]> {
  const [reader, chunks] = [stream.getReader(), [] as OwnBytes[]];
  for (let next = await reader.read(); !next.done; next = await reader.read()) chunks.push(checkChunk(next.value));
  return chunks;
}

async function* values(this: ReadableStream, { preventCancel = false } = {}): AsyncGenerator<unknown> {
  const reader = this.getReader();
  disturbed.add(this);
  let isYielding = false;
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) {
      isYielding = true;
      yield next.value;
      isYielding = false;
    }
  } finally {
    if (isYielding && !preventCancel) await reader.cancel();
    reader.releaseLock();
  }
}

export function streamFrom(source: AsyncIterable<unknown> | Iterable<unknown>): ReadableStream {
  const left = Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator]();
  const pull = async (controller: ReadableStreamDefaultController): Promise<void> => {
    const { done, value } = await left.next();
    if (done) controller.close();
    else controller.enqueue(await value);
  };
  return new ReadableStream(
    { pull, cancel: async (reason) => void (await left.return?.(reason)) },
    { highWaterMark: 0 },
  );
}

const { cancel } = ReadableStream.prototype;
define(ReadableStream, { from: streamFrom });
define(ReadableStream.prototype, {
  values,
  [Symbol.asyncIterator]: values,
  cancel(this: ReadableStream, reason: unknown): Promise<void> {
    disturbed.add(this);
    return cancel.call(this, reason);
  },
});
