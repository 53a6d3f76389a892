import { statSync } from 'node:fs';
import type { StreamInfo } from '@nats-io/jetstream';
import { createInbox, type NatsConnection } from '@nats-io/nats-core';
import { UserError } from '../config/errors.ts';
import { writeWhole } from '../config/files.ts';
import { BLOB_CHUNK_BYTES } from '../config/limits.ts';
import { answerOf, persistently } from '../sync/bucket.ts';
import { FORMAT } from '../sync/formats.ts';
import { withLease } from '../sync/lease.ts';
import { createBuckets } from '../sync/setup.ts';
import { type BackupContents, encodeBackup, looksLikeBackup, type SavedStream, verifyBackup } from './backup-file.ts';
import { storedStreams } from './streams.ts';

/** What NATS sends ahead of our acknowledgements. Other requests on the link wait behind that much. */
const WINDOW_BYTES = 8 * BLOB_CHUNK_BYTES;
/** NATS checks every message before it answers. */
const START_TIMEOUT_MS = 600_000;
const SILENCE_MS = 30_000;
const COMPLETE = [0, 204];

export interface BackupWatcher {
  onWait(): void;
  onBytes(total: number): void;
}

/** A stream as it was at one moment: first its description, then the data. */
async function* snapshotOf(connection: NatsConnection, stream: string): AsyncGenerator<SavedStream | Uint8Array> {
  const fail = (why: string): UserError =>
    new UserError(`the snapshot of ${stream} broke off: ${why}. Nothing was written.`);
  const { chunks, config, state } = await persistently(async () => {
    const chunks = connection.subscribe(createInbox('_INBOX.maki-deployer'));
    const request = {
      deliver_subject: chunks.getSubject(),
      chunk_size: BLOB_CHUNK_BYTES,
      window_size: WINDOW_BYTES,
      jsck: true,
    };
    try {
      const reply = await connection.request(`$JS.API.STREAM.SNAPSHOT.${stream}`, JSON.stringify(request), {
        timeout: START_TIMEOUT_MS,
      });
      return { ...answerOf<StreamInfo>(reply), chunks };
    } catch (error) {
      chunks.unsubscribe();
      throw error;
    }
  });
  const silence = setTimeout(() => chunks.unsubscribe(), SILENCE_MS);
  try {
    const { messages, bytes, last_seq, last_ts } = state;
    yield { format: FORMAT, config, state: { messages, bytes, last_seq, last_ts } };
    let count = 0;
    for await (const chunk of chunks) {
      silence.refresh();
      if (chunk.data.length === 0 && COMPLETE.includes(chunk.headers?.code ?? 0)) return;
      if (chunk.data.length === 0) throw fail(`NATS said ${chunk.headers?.status}`);
      // All but the last chunk are numbered.
      if (chunk.reply && !chunk.reply.endsWith(`.${++count}`)) throw fail('a part was lost');
      yield chunk.data;
      chunk.respond();
    }
    throw fail(`nothing came for ${SILENCE_MS / 1_000} s`);
  } finally {
    clearTimeout(silence);
    chunks.unsubscribe();
  }
}

/**
 * The pointers are taken first and no gc runs meanwhile, so all that they name is in the file. It is read back before it
 * gets its name.
 */
export async function backUp(
  connection: NatsConnection,
  file: string,
  { onWait, onBytes }: BackupWatcher,
): Promise<BackupContents> {
  const existing = statSync(file, { throwIfNoEntry: false });
  if (existing && !(existing.isFile() && (existing.size === 0 || (await looksLikeBackup(file)))))
    throw new UserError(`${file} exists and is not a backup, so it is not replaced.`);
  if ((await storedStreams(connection)).length === 0)
    throw new UserError('nothing is stored yet, so there is nothing to back up.');
  await createBuckets(connection);
  return withLease(connection, 'sync', onWait, async (assertHeld) => {
    async function* parts(): AsyncGenerator<SavedStream | Uint8Array> {
      let bytes = 0;
      for (const stream of await storedStreams(connection)) {
        for await (const part of snapshotOf(connection, stream)) {
          if (part instanceof Uint8Array) bytes += part.length;
          onBytes(bytes);
          yield part;
        }
      }
      await assertHeld();
    }
    let contents: BackupContents | undefined;
    const check = async (draft: string): Promise<void> => {
      contents = await verifyBackup(draft);
    };
    await writeWhole(file, encodeBackup(parts()), { durable: true, check });
    return contents as BackupContents;
  });
}
