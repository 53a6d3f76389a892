import assert from 'node:assert/strict';
import { Duplex } from 'node:stream';
import { test } from 'node:test';
import { connect } from 'node:tls';
import fc from 'fast-check';
import { readClientHello } from './client-hello.ts';

/** The first bytes that a real client sends. */
function helloOf(options) {
  return new Promise((resolve) => {
    const write = (bytes) => {
      resolve(Buffer.from(bytes));
      setImmediate(() => client.destroy());
    };
    const client = connect({ socket: new Duplex({ read() {}, write }), ...options }).on('error', () => {});
  });
}

test("a real client's name and protocols are read", async () => {
  const protocols = fc.array(fc.oneof(fc.constantFrom('h2', 'http/1.1'), fc.string({ minLength: 1 })), {
    maxLength: 4,
  });
  const name = fc.option(fc.domain(), { nil: undefined });
  const property = fc.asyncProperty(
    name,
    protocols,
    fc.constantFrom('TLSv1.2', 'TLSv1.3'),
    async (serverName, protocols, maxVersion) => {
      const bytes = await helloOf({ servername: serverName, ALPNProtocols: protocols, maxVersion });
      assert.deepEqual(readClientHello(bytes), { serverName, protocols });
    },
  );
  await fc.assert(property, { seed: 12, numRuns: 100 });
});

const hello = await helloOf({ servername: 'site.test', ALPNProtocols: ['h2', 'http/1.1'] });

test('a part of one, or another protocol, gives nothing', () => {
  for (let length = 0; length < hello.length; length++)
    assert.equal(readClientHello(hello.subarray(0, length)), undefined);
  assert.equal(readClientHello(Buffer.from('GET / HTTP/1.1\r\n\r\n')), undefined);
});

test('a damaged one never throws, and gives only text from within it', () => {
  const place = fc.oneof(
    fc.nat(300),
    fc.nat(hello.length - 1),
    fc.nat(100).map((back) => hello.length - 1 - back),
  );
  const property = fc.property(fc.array(fc.tuple(place, fc.nat(255)), { minLength: 1 }), (changes) => {
    const bytes = Buffer.from(hello);
    for (const [at, byte] of changes) bytes[at] = byte;
    const { serverName = '', protocols = [] } = readClientHello(bytes) ?? {};
    assert.ok([serverName, ...protocols].every((text) => bytes.includes(text, 0, 'latin1')));
  });
  fc.assert(property, { seed: 12, numRuns: 5_000 });
});
