import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { parseMultipart, writeMultipart } from './multipart.ts';

const BOUNDARY = 'xx-x';
const TYPE = `multipart/form-data; boundary=${BOUNDARY}`;
const bytes = (text) => new TextEncoder().encode(text);
// Content that comes as near to a delimiter as it may.
const content = fc
  .array(fc.constantFrom('\r', '\n', '\r\n', '--', '\r\n--', 'xx-', 'x', '\0', 'é', '\r\n\r\n'), { maxLength: 30 })
  .map((pieces) => pieces.join(''))
  .filter((text) => !`\r\n${text}`.includes(`\r\n--${BOUNDARY}`))
  .map(bytes);
const name = fc.string({
  unit: fc.constantFrom('a', 'é', '"', ';', '=', ' ', '\\', '\r\n', '\u2028', '😀'),
  maxLength: 6,
});
const part = fc.oneof(
  fc.record({ name, content }),
  fc.record({ name, filename: name, type: fc.constant('a/b'), content }),
);
const plain = (parts) => parts.map((it) => ({ ...it }));

test('what is written is read back', () => {
  const property = fc.property(fc.array(part, { maxLength: 4 }), (parts) => {
    assert.deepEqual(parseMultipart(writeMultipart(parts, BOUNDARY), TYPE), plain(parts));
  });
  fc.assert(property, { seed: 31, numRuns: 1_000 });
});

test("what Node's FormData writes is read", async () => {
  const property = fc.asyncProperty(name, name.filter(Boolean), content, async (field, filename, data) => {
    const form = new FormData();
    form.append(field, new File([data], filename, { type: 'a/b' }));
    const encoded = new Response(form);
    const parts = parseMultipart(await encoded.bytes(), encoded.headers.get('content-type'));
    assert.deepEqual(parts, [{ name: field, filename, type: 'a/b', content: data }]);
  });
  await fc.assert(property, { seed: 32, numRuns: 200 });
});

test('a body that is cut short is an error', () => {
  const property = fc.property(fc.array(part, { maxLength: 3 }), fc.nat(), (parts, cut) => {
    const whole = writeMultipart(parts, BOUNDARY);
    assert.throws(
      () => parseMultipart(whole.subarray(0, cut % (whole.length - 2)), TYPE),
      /^TypeError: the body is not multipart/,
    );
  });
  fc.assert(property, { seed: 33, numRuns: 1_000 });
});

test('other clients write a preamble, bare or escaped names, and a quoted boundary', () => {
  const head = (parameters) => `--a b \r\nCONTENT-DISPOSITION: form-data; ${parameters}\r\n\r\n1\r\n`;
  const body = `ignored\r\n${head('name=bare')}${head('name="a\\"b"; filename="x"; filename*=UTF-8\'\'%C3%A9')}--a b--`;
  assert.deepEqual(parseMultipart(bytes(body), 'multipart/form-data; charset=utf-8; Boundary="a b"'), [
    { name: 'bare', content: bytes('1') },
    { name: 'a"b', filename: 'é', type: 'text/plain', content: bytes('1') },
  ]);
});
