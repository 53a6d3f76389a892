import { shortId } from '../../sync/formats.ts';
import { rollBack } from '../../sync/manage.ts';
import { inCluster } from '../connection.ts';
import type { Flags } from '../flags.ts';
import { print, sayOnce, warn } from '../output.ts';

export async function rollback(release: string | undefined, flags: Flags & { domain?: string }): Promise<void> {
  const result = await inCluster(flags, (connection) =>
    rollBack(connection, flags.domain, release, sayOnce('waiting for maki gc')),
  );
  warn(result.warnings);
  print(flags.json, result, () => `${result.domain} serves release ${shortId(result.release)}.`);
}
