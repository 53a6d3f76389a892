import { removeDomain } from '../../sync/manage.ts';
import { locate, withCluster } from '../connection.ts';
import type { Flags } from '../flags.ts';
import { print } from '../output.ts';

export async function remove(name: string, flags: Flags): Promise<void> {
  const domain = await withCluster(locate(flags).address, (connection) => removeDomain(connection, name));
  print(flags.json, { domain }, () => `${domain} is removed. "maki gc" frees its files; its key-value data is kept.`);
}
