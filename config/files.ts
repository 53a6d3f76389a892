import { isUtf8 } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import { mkdir, rename, rm, writeFile } from 'node:fs/promises';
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

/** Readers see the old file or the whole new one. Only the owner may read it. */
export async function writeWhole(
  file: string,
  content: string | Uint8Array | AsyncIterable<Uint8Array>,
): Promise<void> {
  const draft = `${file}.${randomUUID()}.part`;
  try {
    await mkdir(dirname(file), { recursive: true, mode: 0o700 });
    await writeFile(draft, content, { mode: 0o600 });
    await rename(draft, file);
  } catch (error) {
    await rm(draft, { force: true }).catch(() => {});
    const full = codeOf(error) === 'ENOSPC' || codeOf(error) === 'EDQUOT';
    throw full ? new UserError(`the disk that holds ${dirname(file)} is full`) : error;
  }
}

export function isInside(folder: string, path: string): boolean {
  const way = relative(folder, path);
  return way !== '..' && !way.startsWith(`..${sep}`) && !isAbsolute(way);
}

export function defaultDataDir(): string {
  return join(process.env.XDG_DATA_HOME || join(homedir(), '.local', 'share'), 'maki');
}
