import type { NatsConnection } from '@nats-io/nats-core';
import { UserError } from '../../config/errors.ts';
import { BUCKET, Bucket, orIfMissing, persistently } from '../../sync/bucket.ts';
import { certificateKey, certificateRecords, type StoredCertificate, validityOf } from '../../sync/certificates.ts';
import { decodeRecord, encodeRecord } from '../../sync/formats.ts';
import { Rollout } from '../../sync/rollout.ts';
import { createBuckets } from '../../sync/setup.ts';
import { inCluster, readFlagFile } from '../connection.ts';
import type { Flags } from '../flags.ts';
import { print, table, warn } from '../output.ts';

const summaryOf = (stored: StoredCertificate): { name: string; source: string; expires: string } => ({
  name: stored.name,
  source: stored.source,
  expires: validityOf(stored).to.toISOString(),
});

function show(json: boolean | undefined, records: StoredCertificate[]): void {
  print(json, records.map(summaryOf), (rows) =>
    rows.length > 0 ? table([['NAME', 'SOURCE', 'EXPIRES'], ...rows.map(Object.values)]) : 'No certificate is stored.',
  );
}

async function stored(connection: NatsConnection): Promise<StoredCertificate[]> {
  const read = persistently(() =>
    Array.fromAsync(new Bucket(connection, BUCKET.certificates).entries('certificate.*')),
  );
  const entries = await orIfMissing(read, []);
  return entries.filter(({ deleted }) => !deleted).map(({ key, value }) => decodeRecord<StoredCertificate>(value, key));
}

async function change(connection: NatsConnection, write: (bucket: Bucket) => Promise<unknown>): Promise<void> {
  const rollout = new Rollout(connection);
  await persistently(() => write(new Bucket(connection, BUCKET.certificates)));
  await rollout.order({ do: 'certificates' }, 'The change is stored; that gateway keeps trying to follow.', 'gateway');
  warn(rollout.warnings);
}

export async function add(chainFile: string, keyFile: string, flags: Flags): Promise<void> {
  const records = certificateRecords(
    readFlagFile('the certificate', chainFile),
    readFlagFile('the key', keyFile),
    'added',
  );
  await inCluster(flags, async (connection) => {
    await createBuckets(connection, flags.replicas);
    await change(connection, (bucket) =>
      Promise.all(records.map((it) => bucket.put(certificateKey(it.name), encodeRecord(it)))),
    );
  });
  show(flags.json, records);
}

export async function list(flags: Flags): Promise<void> {
  show(flags.json, await inCluster(flags, stored));
}

export async function remove(given: string, flags: Flags): Promise<void> {
  const name = given.toLowerCase();
  await inCluster(flags, async (connection) => {
    if (!(await stored(connection)).some((it) => it.name === name))
      throw new UserError(`no certificate is stored for ${name}. See "maki cert list".`);
    await change(connection, (bucket) => bucket.markDeleted(certificateKey(name)));
  });
  print(flags.json, { name }, () => `The certificate for ${name} is removed.`);
}
