// Node's streams as the Node project packages them, and the bridges to web streams, which that package leaves out.
import type { Readable, ReadableOptions, Writable } from 'node:stream';
import stream from 'readable-stream';

Object.assign(stream.Readable, {
  fromWeb: (source: AsyncIterable<unknown>, options?: ReadableOptions) =>
    stream.Readable.from(source, { objectMode: false, ...options }),
  toWeb: (source: Readable) => (ReadableStream as unknown as { from(source: unknown): unknown }).from(source),
});
Object.assign(stream.Writable, {
  fromWeb(sink: WritableStream): Writable {
    const writer = sink.getWriter();
    return new stream.Writable({
      write: (chunk, _encoding, done) => void writer.write(chunk).then(() => done(), done),
      final: (done) => void writer.close().then(() => done(), done),
      destroy: (error, done) => void (error ? writer.abort(error) : Promise.resolve()).then(() => done(error), done),
    });
  },
  toWeb: (sink: Writable) =>
    new WritableStream({
      write: (chunk) =>
        new Promise((resolve, reject) => sink.write(chunk, (error) => (error ? reject(error) : resolve()))),
      close: () => new Promise((resolve) => sink.end(resolve)),
      abort: (reason) => void sink.destroy(reason),
    }),
});

export default stream;
