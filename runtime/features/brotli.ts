import { joinBytes } from '../bytes.ts';
import { decoders } from '../http/exchange.ts';
import { readChunks } from '../streams.ts';

// The decoder is slow, and takes only a whole body. So no request asks for this coding, but some servers send it anyway.
decoders.set('br', (source) => {
  const pull = async (controller: ReadableStreamDefaultController): Promise<void> => {
    const { decompress } = await import('brotli/decompress');
    controller.enqueue(decompress(joinBytes(await readChunks(source))));
    controller.close();
  };
  return new ReadableStream(
    { pull, cancel: () => (source.locked ? undefined : source.cancel()) },
    { highWaterMark: 0 },
  );
});
