import { shortId } from '../../sync/formats.ts';
import { chooseDomain } from '../../sync/manage.ts';
import { Pointers } from '../../sync/pointers.ts';
import { inCluster } from '../connection.ts';
import type { Flags } from '../flags.ts';
import { print, size, table } from '../output.ts';

export async function releases(flags: Flags & { domain?: string }): Promise<void> {
  const all = await inCluster(flags, (connection) => new Pointers(connection).all());
  const listed = (flags.domain ? [chooseDomain(all, flags.domain)] : all).flatMap(({ domain, release, history }) =>
    history.map((entry) => ({ domain, ...entry, live: entry.release === release })),
  );
  print(flags.json, listed, () => {
    const rows = listed.map((it) => [
      it.domain,
      shortId(it.release),
      it.at.replace(/\.\d+/, ''),
      String(it.files),
      size(it.bytes),
      it.live ? 'live' : '',
    ]);
    return rows.length > 0
      ? table([['DOMAIN', 'RELEASE', 'SYNCED', 'FILES', 'SIZE', ''], ...rows])
      : 'No domain has been synced yet.';
  });
}
