import { createHash } from 'node:crypto';
import { closeSync, openSync, readSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { UserError } from '../config/errors.ts';
import { BACKUP_LINE, describeFileError } from '../config/files.ts';
import type { SourceFile } from '../config/project.ts';
import type { Blob } from './formats.ts';

export type ScannedFile = SourceFile & Blob;

const TURN_MS = 20;

/** No text goes on with the byte that begins a backup's first part. */
const isBackup = (start: Buffer): boolean =>
  start[BACKUP_LINE.length] === 1 && BACKUP_LINE.equals(start.subarray(0, BACKUP_LINE.length));

/** Hashes files with one small buffer. Blocking reads are several times quicker here than the thread pool. */
export async function scanFiles(files: SourceFile[], onFile: () => void): Promise<ScannedFile[]> {
  const buffer = Buffer.allocUnsafe(1 << 20);
  const scanned: ScannedFile[] = [];
  let turnEnd = performance.now() + TURN_MS;
  for (const source of files) {
    const digest = createHash('sha256');
    let size = 0;
    let descriptor: number | undefined;
    try {
      descriptor = openSync(source.file, 'r');
      for (let count = 1; count > 0; size += count) {
        count = readSync(descriptor, buffer);
        if (size === 0 && isBackup(buffer.subarray(0, count)))
          throw new UserError('is a backup, which holds keys and is never published. Move it elsewhere');
        digest.update(buffer.subarray(0, count));
        if (performance.now() < turnEnd) continue;
        await nextTurn();
        turnEnd = performance.now() + TURN_MS;
      }
    } catch (error) {
      throw new UserError(`${source.file} ${describeFileError(error)}.`);
    } finally {
      if (descriptor !== undefined) closeSync(descriptor);
    }
    scanned.push({ ...source, hash: digest.digest('hex'), size });
    onFile();
  }
  return scanned;
}
