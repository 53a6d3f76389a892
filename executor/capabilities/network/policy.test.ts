// The policy is a pure function. Nothing here opens a socket.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { parseNetRule } from '../../../config/network.ts';
import { allows, ruleFor } from './policy.ts';

const policy = (...rules) => ({ rules: rules.map(parseNetRule), ownPorts: new Set([4222, 9464]) });

const CLOSED =
  `0.0.0.0 0.1.2.3 10.0.0.1 100.64.0.1 100.127.255.255 127.0.0.1 127.255.0.1 169.254.169.254 172.16.0.1 172.31.255.255
  192.0.0.1 192.0.2.1 192.88.99.1 192.168.1.1 198.18.0.1 198.19.255.255 198.51.100.1 203.0.113.1 224.0.0.1 239.255.255.255 240.0.0.1
  255.255.255.255 :: ::1 ::a00:1 ::ffff:0:a00:1 64:ff9b:1::1 100::1 2001::1 2001:2::1 2001:db8::1 3fff::1 4000::1 5f00::1 fc00::1
  fd00:ec2::254 fe80::1 fec0::1 ff02::1`.split(/\s+/);
const OPEN =
  '1.1.1.1 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 172.15.255.255 172.32.0.0 223.255.255.255 2606:4700::1111 2a00::1'.split(
    ' ',
  );

test('by default only public unicast is allowed', () => {
  assert.deepEqual(
    CLOSED.filter((ip) => allows(policy(), ip, 80)),
    [],
  );
  assert.deepEqual(
    OPEN.filter((ip) => !allows(policy(), ip, 80)),
    [],
  );
});

test('an IPv4 address wrapped in IPv6 is judged as itself', () => {
  const property = fc.property(
    fc.oneof(fc.ipV4(), fc.constantFrom(...CLOSED.filter((ip) => ip.includes('.')))),
    (ip) => {
      const hex = Buffer.from(ip.split('.')).toString('hex').replace(/^..../, '$&:');
      return [`::ffff:${hex}`, `64:ff9b::${hex}`, `2002:${hex}::1`].every(
        (wrapped) => allows(policy(), wrapped, 80) === allows(policy(), ip, 80),
      );
    },
  );
  fc.assert(property, { seed: 14, numRuns: 1_000 });
});

test("a range opens its addresses, but the node's own ports only by name", () => {
  const verdicts = (rule) =>
    [
      ['10.0.0.5', 80],
      ['10.0.0.5', 4222],
      ['::ffff:a00:5', 9464],
      ['10.1.0.5', 80],
    ].map(([ip, port]) => allows(policy(rule), ip, port));
  assert.deepEqual(verdicts('10.0.0.0/16'), [true, false, false, false]);
  assert.deepEqual(verdicts('10.0.0.0/16:4222'), [false, true, false, false]);
  assert.deepEqual(verdicts('0.0.0.0/0'), [true, false, false, true]);
});

test('the rule that a denial suggests opens that address and port alone', () => {
  for (const ip of CLOSED)
    assert.deepEqual(
      [4222, 80].map((port) => allows(policy(ruleFor(ip, 4222)), ip, port)),
      [true, false],
      ip,
    );
});
