import { BlobStore } from '../../sync/blob-store.ts';
import { isMissingStream } from '../../sync/bucket.ts';
import { collectGarbage } from '../../sync/manage.ts';
import { inCluster } from '../connection.ts';
import type { Flags } from '../flags.ts';
import { count, print, sayOnce, size } from '../output.ts';

export async function gc(flags: Flags & { keep: number }): Promise<void> {
  const summary = await inCluster(flags, async (connection) => {
    const nothingStored = await new BlobStore(connection).storedBytes().then(() => false, isMissingStream);
    return nothingStored
      ? { releases: 0, blobs: 0, bytes: 0 }
      : collectGarbage(connection, flags.keep, sayOnce('waiting for a sync'));
  });
  print(
    flags.json,
    summary,
    ({ releases, blobs, bytes }) =>
      `Removed ${count(releases, 'release')} and ${count(blobs, 'blob')}, ${size(bytes)}.`,
  );
}
