// A backup is a first line, then parts: each a kind in one byte, a length in four, and that many bytes.
import { createHash } from 'node:crypto';
import { type FileHandle, open } from 'node:fs/promises';
import type { StreamConfig, StreamState } from '@nats-io/jetstream';
import { UserError } from '../config/errors.ts';
import { BACKUP_LINE, describeFileError } from '../config/files.ts';
import { MIB } from '../config/limits.ts';
import { decodeRecord, encodeRecord, FORMAT } from '../sync/formats.ts';

const HEAD_BYTES = 5;
const MAX_PART_BYTES = 8 * MIB;
/** `end` holds the SHA-256 of all bytes before its own. */
const KIND = { about: 1, stream: 2, data: 3, end: 4 } as const;

/** Precedes the data of a stream's snapshot, which is NATS's own. */
export interface SavedStream {
  format: typeof FORMAT;
  config: StreamConfig;
  state: Pick<StreamState, 'messages' | 'bytes' | 'last_seq' | 'last_ts'>;
}

interface About {
  format: typeof FORMAT;
  takenAt: string;
}

export interface BackupContents {
  takenAt: string;
  bytes: number;
  /** `at` is where each one's data begins in the file. */
  streams: (SavedStream & { at: number })[];
}

function headOf(kind: number, length: number): Buffer {
  const head = Buffer.alloc(HEAD_BYTES, kind);
  head.writeUInt32BE(length, 1);
  return head;
}

export async function* encodeBackup(parts: AsyncIterable<SavedStream | Uint8Array>): AsyncGenerator<Uint8Array> {
  const digest = createHash('sha256');
  const counted = (...pieces: Uint8Array[]): Buffer => {
    const bytes = Buffer.concat(pieces);
    digest.update(bytes);
    return bytes;
  };
  const part = (kind: number, bytes: Uint8Array): Buffer => counted(headOf(kind, bytes.length), bytes);
  yield counted(BACKUP_LINE);
  yield part(KIND.about, encodeRecord<About>({ format: FORMAT, takenAt: new Date().toISOString() }));
  for await (const it of parts)
    yield it instanceof Uint8Array ? part(KIND.data, it) : part(KIND.stream, encodeRecord(it));
  yield counted(headOf(KIND.end, 32));
  yield digest.digest();
}

async function readAt(handle: FileHandle, at: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await handle.read(Buffer.allocUnsafe(length), 0, length, at);
  return buffer.subarray(0, bytesRead);
}

export async function looksLikeBackup(file: string): Promise<boolean> {
  const handle = await open(file);
  return BACKUP_LINE.equals(await readAt(handle, 0, BACKUP_LINE.length).finally(() => handle.close()));
}

async function* partsOf(file: string, from: number): AsyncGenerator<{ head: Buffer; bytes: Buffer; end: number }> {
  const handle = await open(file);
  try {
    for (let at = from; ; ) {
      const head = await readAt(handle, at, HEAD_BYTES);
      if (head.length === 0) return;
      const length = head.length === HEAD_BYTES ? head.readUInt32BE(1) : 0;
      if (length > MAX_PART_BYTES) throw new UserError(`${file} is damaged at byte ${at}.`);
      const bytes = await readAt(handle, at + HEAD_BYTES, length);
      if (head.length + bytes.length < HEAD_BYTES + length) return;
      at += HEAD_BYTES + length;
      yield { head, bytes, end: at };
    }
  } finally {
    await handle.close();
  }
}

/** Reads the whole file, and throws unless it is as it was written. */
export async function verifyBackup(file: string): Promise<BackupContents> {
  const isBackup = await looksLikeBackup(file).catch((error) => {
    throw new UserError(`${file} ${describeFileError(error)}`);
  });
  if (!isBackup) throw new UserError(`${file} is not a file that "maki backup" wrote.`);
  const digest = createHash('sha256').update(BACKUP_LINE);
  const contents: BackupContents = { takenAt: '', bytes: 0, streams: [] };
  for await (const { head, bytes, end } of partsOf(file, BACKUP_LINE.length)) {
    digest.update(head);
    if (head[0] === KIND.end) {
      if (!digest.digest().equals(bytes)) throw new UserError(`${file} is damaged: its checksum is wrong.`);
      return { ...contents, bytes: end };
    }
    digest.update(bytes);
    if (head[0] === KIND.about) contents.takenAt = decodeRecord<About>(bytes, file).takenAt;
    else if (head[0] === KIND.stream) contents.streams.push({ ...decodeRecord<SavedStream>(bytes, file), at: end });
  }
  throw new UserError(`${file} is cut short or damaged: it ends before its checksum.`);
}

export async function* dataOf(file: string, { at }: BackupContents['streams'][number]): AsyncGenerator<Buffer> {
  for await (const { head, bytes } of partsOf(file, at)) {
    if (head[0] !== KIND.data) return;
    yield bytes;
  }
}
