// Like platform.js, for Node's modules.
import assert from 'node:assert';
import { AsyncLocalStorage } from 'node:async_hooks';
import crypto, { createHash, createHmac, pbkdf2Sync, randomBytes, timingSafeEqual } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import path from 'node:path';
import { Readable, Transform, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { format, inspect, isDeepStrictEqual, promisify } from 'node:util';

const storage = new AsyncLocalStorage();
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export const nodeModules = {
  buffer() {
    const bytes = Buffer.concat([Buffer.from('é?>'), Buffer.from('fffe', 'hex'), Buffer.from('_-8', 'base64url')]);
    return [
      ['base64', 'base64url', 'hex', 'latin1'].map((it) => bytes.toString(it)),
      bytes.toString('utf8', 0, 3),
      bytes.readUInt16BE(1),
      Buffer.byteLength('é'),
      Buffer.isBuffer(bytes.subarray(1)),
    ];
  },
  nodeCrypto: async () => [
    createHash('sha256').update('a').update(Buffer.from('bc')).digest('hex'),
    crypto.createHash('md5').update('é').digest('base64'),
    createHmac('sha512', 'key').update('text').digest('base64url'),
    pbkdf2Sync('word', 'salt', 100, 16, 'sha256').toString('hex'),
    (await promisify(crypto.scrypt)('word', 'salt', 16)).toString('hex'),
    [randomBytes(60_000).length, timingSafeEqual(randomBytes(16), randomBytes(16)), crypto.randomInt(5, 6)],
  ],
  async events() {
    const emitter = new EventEmitter();
    queueMicrotask(() => emitter.emit('done', 1, 2));
    return once(emitter, 'done');
  },
  path: () => [
    path.join('/a', '../b', 'c.txt'),
    path.extname('x.tar.gz'),
    path.posix.relative('/a/b', '/a/c'),
    path.sep,
  ],
  async nodeStreams() {
    const seen = [];
    const upper = new Transform({ transform: (chunk, _encoding, done) => done(null, String(chunk).toUpperCase()) });
    const sink = new Writable({ write: (chunk, _encoding, done) => done(void seen.push(String(chunk))) });
    await pipeline(Readable.from(['a', 'b']), upper, sink);
    return [seen.join(''), await new Response(Readable.toWeb(Readable.fromWeb(new Response('web').body))).text()];
  },
  util() {
    assert.deepStrictEqual([{ a: 1 }], [{ a: 1 }]);
    return [
      format('%s has %d', 'a', 2, { b: [1] }),
      inspect(new Map([[1, { a: 'b' }]])),
      isDeepStrictEqual({ a: 1, b: 2 }, { b: 2, a: 1 }),
      isDeepStrictEqual(new Set([1]), new Set([2])),
    ];
  },
  async asyncContext() {
    const follow = async (ms) => {
      const seen = [];
      await pause(ms);
      seen.push(storage.getStore());
      await pause(3 - ms).then(() => seen.push(storage.getStore()));
      await pause(ms)
        .then(() => Promise.reject(new Error('no')))
        .catch(() => seen.push(storage.getStore()));
      for await (const _ of [pause(ms), pause(2 * ms)]) seen.push(storage.getStore());
      return seen;
    };
    return [
      await Promise.all([storage.run('a', follow, 2), storage.run('b', follow, 1)]),
      storage.getStore() ?? 'none',
    ];
  },
};
