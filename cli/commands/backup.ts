import { backUp } from '../../cluster/backup.ts';
import { type BackupContents, verifyBackup } from '../../cluster/backup-file.ts';
import { restore } from '../../cluster/restore.ts';
import { KIB } from '../../config/limits.ts';
import { Pointers } from '../../sync/pointers.ts';
import { Rollout } from '../../sync/rollout.ts';
import { inCluster } from '../connection.ts';
import type { Flags } from '../flags.ts';
import { count, print, sayOnce, size, warn, withProgress } from '../output.ts';

function report(
  json: boolean | undefined,
  done: string,
  file: string,
  { takenAt, bytes, streams }: BackupContents,
): void {
  const listed = streams.map(({ config, state }) => ({
    name: config.name,
    messages: state.messages,
    bytes: state.bytes,
  }));
  print(
    json,
    { file, takenAt, bytes, streams: listed },
    () => `${done} ${file}: ${count(streams.length, 'stream')}, ${size(bytes)}, taken at ${takenAt}.`,
  );
}

export async function backup(file: string, flags: Flags): Promise<void> {
  const contents = await withProgress((progress) =>
    inCluster(flags, (connection) =>
      backUp(connection, file, {
        onWait: sayOnce('waiting for maki gc'),
        onBytes: (bytes) => progress('backing up KB', Math.ceil(bytes / KIB), Infinity),
      }),
    ),
  );
  report(flags.json, 'Wrote and verified', file, contents);
}

export async function restoreBackup(
  file: string,
  flags: Flags & { overwrite?: boolean; check?: boolean },
): Promise<void> {
  const contents = await verifyBackup(file);
  if (flags.check) return report(flags.json, 'Verified', file, contents);
  const warnings = await withProgress((progress) =>
    inCluster(flags, async (connection) => {
      const before = await new Pointers(connection).all().catch(() => []);
      await restore(connection, file, contents, {
        existing: flags.overwrite ? 'overwrite' : 'refuse',
        replicas: flags.replicas,
        onBytes: (bytes) => progress('restoring KB', Math.ceil(bytes / KIB), Math.ceil(contents.bytes / KIB)),
      });
      progress('waiting for the nodes', 0, 1);
      const [rollout, after] = [new Rollout(connection), await new Pointers(connection).all()];
      await rollout.order(
        { do: 'certificates' },
        'The backup is restored; that gateway keeps trying to follow.',
        'gateway',
      );
      for (const domain of new Set([...before, ...after].map((pointer) => pointer.domain)))
        await rollout.follow(domain);
      return (await rollout.stragglers()).warnings;
    }),
  );
  warn(warnings);
  report(flags.json, 'Restored', file, contents);
}
