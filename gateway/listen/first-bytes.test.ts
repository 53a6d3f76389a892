import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { isOrdinaryRequest } from './first-bytes.ts';

const word = fc.stringMatching(/^[a-z0-9]{1,20}$/);
const framed = fc.oneof(
  fc.constant(['', '']),
  fc
    .tuple(fc.mixedCase(fc.constant('content-length')), fc.array(fc.constantFrom('a', '\r\n', '0', 'GET / HTTP/1.1')))
    .map(([name, parts]) => [`${name}: ${parts.join('').length}\r\n`, parts.join('')]),
  fc
    .array(fc.stringMatching(/^[a-z]{1,20}$/))
    .map((chunks) => [
      'Transfer-Encoding: chunked\r\n',
      `${chunks.map((chunk) => `${chunk.length.toString(16)}\r\n${chunk}\r\n`).join('')}0\r\n\r\n`,
    ]),
);
const request = fc.tuple(word, fc.array(word), framed).map(([path, names, [framing, body]]) => {
  const head = `POST /${path} HTTP/1.1\r\n${names.map((name) => `x-${name}: 1\r\n`).join('')}${framing}\r\n`;
  return { head, whole: head + body };
});

test('bytes are ordinary from the end of the first head to the end of its body, and nowhere else', () => {
  const property = fc.property(request, request, ({ head, whole }, next) => {
    const text = whole + next.whole;
    for (let length = 0; length <= text.length; length++)
      assert.equal(isOrdinaryRequest(text.slice(0, length)), length >= head.length && length <= whole.length);
  });
  fc.assert(property, { seed: 31, numRuns: 300 });
});

test('other versions, other targets and trailers are not ordinary', () => {
  const texts = [
    'GET / HTTP/1.0\r\n\r\n',
    'GET http://a.test/ HTTP/1.1\r\n\r\n',
    'OPTIONS * HTTP/1.1\r\n\r\n',
    '\r\nGET / HTTP/1.1\r\n\r\n',
    'POST / HTTP/1.1\r\ntransfer-encoding: chunked\r\n\r\n0\r\na: b\r\n\r\n',
  ];
  assert.deepEqual(texts.filter(isOrdinaryRequest), []);
});
