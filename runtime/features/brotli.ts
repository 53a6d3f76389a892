import { decompress } from 'brotli/decompress';
import { joinBytes } from '../bytes.ts';
import { decoders } from '../http/exchange.ts';
import { checkChunk } from '../streams.ts';

/** The decoder takes only a whole body. */
decoders.set('br', (source) => {
  const reader = source.getReader();
  const pull = async (controller: ReadableStreamDefaultController): Promise<void> => {
    const chunks: Uint8Array<ArrayBuffer>[] = [];
    for (let next = await reader.read(); !next.done; next = await reader.read()) chunks.push(checkChunk(next.value));
    controller.enqueue(decompress(joinBytes(chunks)));
    controller.close();
  };
  return new ReadableStream({ pull, cancel: (reason) => reader.cancel(reason) }, { highWaterMark: 0 });
});
