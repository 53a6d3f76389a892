import assert from 'node:assert/strict';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { PERMISSIONS } from '../bus/permissions.ts';
import { UserError } from '../config/errors.ts';
import { loadProject } from '../config/load.ts';
import { writeMembers } from '../test/support/members.ts';
import { project } from '../test/support/node.ts';
import { ROOT } from '../test/support/paths.ts';
import { maki, scratch } from '../test/support/processes.ts';
import { coreUrls, readMember } from './member.ts';

const { dir, fileOf } = await writeMembers(
  ['One.Example.com', '192.0.2.1:5000', '2001:db8::1'],
  ['--edge', 'shop,kiosk'],
);
const text = readFileSync(fileOf('one'), 'utf8');
const readAs = (content) => {
  const file = join(dir, 'copy');
  writeFileSync(file, content);
  return readMember(file);
};

test('a core is named by a host name or an address of either kind, with or without a port', () => {
  assert.deepEqual(coreUrls(readMember(fileOf('kiosk')), 'tls', 'edges'), [
    'tls://one.example.com:4224',
    'tls://192.0.2.1:5002',
    'tls://[2001:db8::1]:4224',
  ]);
  assert.equal(statSync(fileOf('shop')).mode & 0o777, 0o600);
});

test('a member file reads the same with a BOM, with CRLF and as UTF-16', () => {
  const saved = `\ufeff${text.replaceAll('\n', '\r\n')}`;
  for (const content of [saved, Buffer.from(saved, 'utf16le')])
    assert.deepEqual(readAs(content), readMember(fileOf('one')));
});

test('a file that is cut short or lacks a field is refused by name, and no secret is shown', () => {
  const isPlain = (error) =>
    error instanceof UserError && error.message.includes('copy') && !/BEGIN|SU[A-Z\d]{56}/.test(error.message);
  const cut = fc.nat(text.length - 3).map((length) => text.slice(0, length));
  const lacking = fc
    .tuple(fc.constantFrom(...Object.keys(JSON.parse(text))), fc.constantFrom(undefined, null, '', []))
    .map(([key, value]) => JSON.stringify({ ...JSON.parse(text), [key]: value }));
  fc.assert(
    fc.property(fc.oneof(cut, lacking), (content) => assert.throws(() => readAs(content), isPlain)),
    { seed: 13 },
  );
});

test('mistakes in "maki cluster" are named, and nothing is overwritten', async () => {
  const cores = (...more) => ['init', '--dir', scratch(), '--core', 'a=a.test,b=b.test', ...more];
  const mistakes = [
    [cores(), /needs 3 cores, and 2 are named/],
    [cores('--core', 'c.test'), /is not a name with the address/],
    [cores('--core', 'c=0.0.0.0'), /is not a name with the address/],
    [cores('--core', 'c=b.test:4223'), /b and c would share a port/],
    [['add', '--dir', dir, '--edge', '../x'], /cannot name a member/],
    [['add', '--dir', dir, '--edge', 'one'], /already has a member named one/],
    [['add', '--dir', scratch(), '--edge', 'x'], /does not exist/],
    [['remove', 'one', '--dir', dir], /Add another before/],
    [[...cores('--core', 'c=c.test'), '--dir', dir], /already holds a cluster/],
  ];
  for (const [args, message] of mistakes) assert.match((await maki(['cluster', ...args])).stderr, message);
  assert.equal(readFileSync(fileOf('one'), 'utf8'), text);
  assert.match((await maki(['serve', '--member', fileOf('deployer')])).stderr, /A node needs a core's or an edge's/);
});

test("a cluster's files are never published", () => {
  const config = project({ 'index.html': '', 'ci.maki-member': text, 'cluster/cluster.maki-authority': '{}' });
  assert.deepEqual(
    loadProject(config).domains[0].files.map(({ path }) => path),
    ['/index.html'],
  );
});

test('deploy/nats.conf gives each user what a core does', () => {
  const conf = readFileSync(join(ROOT, 'deploy/nats.conf'), 'utf8').replace(/#.*/g, '');

  for (const [user, permissions] of Object.entries(PERMISSIONS).filter(([user]) => user !== 'edge')) {
    for (const [kind, subjects] of Object.entries(permissions)) {
      const key = { publish: '(?:publish|allow)', except: 'deny' }[kind] ?? kind;
      const [, listed] = new RegExp(`user: ${user}\\n.*?${key}: \\[(.*?)\\]`, 's').exec(conf);
      assert.deepEqual(listed.match(/(?<=")[^"\s,]+(?=")/g).sort(), subjects.toSorted(), `${user} ${kind}`);
    }
  }
});
