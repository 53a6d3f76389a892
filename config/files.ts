import { isUtf8 } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import { mkdir, open, readdir, rename, rm, stat, writeFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { dirname, isAbsolute, join, relative, sep } from 'node:path';
import { codeOf, messageOf, UserError } from './errors.ts';

/** Decodes text as editors save it: UTF-8 or UTF-16, with or without a BOM, with any line ends. */
export function decodeText(bytes: Buffer): string {
  const littleEndian = (bytes[0] === 0xff && bytes[1] === 0xfe) || (bytes[0] !== 0 && bytes[1] === 0);
  const bigEndian = (bytes[0] === 0xfe && bytes[1] === 0xff) || (bytes[0] === 0 && bytes[1] > 0);
  if (littleEndian || bigEndian ? bytes.length % 2 === 1 : !isUtf8(bytes)) {
    throw new UserError('is not text in UTF-8 or UTF-16. Save it as UTF-8.');
  }
  const text = new TextDecoder(littleEndian ? 'utf-16le' : bigEndian ? 'utf-16be' : 'utf-8').decode(bytes);
  return text.replace(/\r\n?/g, '\n');
}

/** Says what is wrong with a file, in words that follow its name. */
export function describeFileError(error: unknown): string {
  if (error instanceof UserError) return error.message;
  const known: Record<string, string> = {
    ENOENT: 'does not exist',
    ENOTDIR: 'does not exist',
    EACCES: 'may not be read',
    ELOOP: 'is a symlink that loops',
  };
  return known[codeOf(error) ?? ''] ?? `cannot be read: ${messageOf(error)}`;
}

/** Pass what it throws to `describeFileError`. */
export function readText(file: string, maxBytes: number): string {
  const info = statSync(file);
  if (!info.isFile()) throw new UserError('is not a file');
  if (info.size > maxBytes) throw new UserError(`has ${info.size} bytes, but the limit is ${maxBytes}`);
  return decodeText(readFileSync(file));
}

export async function syncFolder(folder: string): Promise<void> {
  const handle = await open(folder, 'r');
  await handle.sync().finally(() => handle.close());
}

/** Readers see the old file or the whole new one; if it is `durable`, also after a power cut. Only the owner may read it. */
export async function writeWhole(
  file: string,
  content: string | Uint8Array | AsyncIterable<Uint8Array>,
  { durable = false, check }: { durable?: boolean; check?(draft: string): Promise<unknown> } = {},
): Promise<void> {
  const draft = `${file}.${randomUUID()}.part`;
  try {
    await mkdir(dirname(file), { recursive: true, mode: 0o700 });
    await writeFile(draft, content, { mode: 0o600, flush: durable });
    await check?.(draft);
    await rename(draft, file);
    if (durable) await syncFolder(dirname(file));
  } catch (error) {
    await rm(draft, { force: true }).catch(() => {});
    const full = codeOf(error) === 'ENOSPC' || codeOf(error) === 'EDQUOT';
    throw full ? new UserError(`the disk that holds ${dirname(file)} is full`) : error;
  }
}

/** Removes the files that are not `kept` and were written before `beforeMs`. */
export async function pruneFolder(folder: string, kept: ReadonlySet<string>, beforeMs: number): Promise<void> {
  for (const name of await readdir(folder).catch(() => [])) {
    const file = join(folder, name);
    const info = kept.has(name) ? undefined : await stat(file).catch(() => undefined);
    if (info && info.mtimeMs < beforeMs) await rm(file, { force: true });
  }
}

export function isInside(folder: string, path: string): boolean {
  const way = relative(folder, path);
  return way !== '..' && !way.startsWith(`..${sep}`) && !isAbsolute(way);
}

export function defaultDataDir(): string {
  return join(process.env.XDG_DATA_HOME || join(homedir(), '.local', 'share'), 'maki');
}

/** How every backup begins. */
export const BACKUP_LINE: Buffer = Buffer.from('maki backup\n');

/** How the names of a cluster's files end. They hold keys, so they are never part of a release. */
export const CLUSTER_FILE = { member: '.maki-member', authority: '.maki-authority' } as const;
