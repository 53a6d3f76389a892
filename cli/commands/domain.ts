import { removeDomain, removeDomainAndData } from '../../sync/manage.ts';
import { locate, withCluster } from '../connection.ts';
import type { Flags } from '../flags.ts';
import { count, print } from '../output.ts';

export async function remove(name: string, flags: Flags & { deleteData?: boolean }): Promise<void> {
  const { address } = await locate(flags);
  if (flags.deleteData) {
    const result = await withCluster(address, (connection) => removeDomainAndData(connection, name));
    const keys = `${result.deletedKeys} key${result.deletedKeys === 1 ? '' : 's'}`;
    const messages = result.deletedMessages ? ` and ${count(result.deletedMessages, 'message')}` : '';
    print(
      flags.json,
      result,
      () => `${result.domain} is removed, with ${keys} of key-value data${messages}. "maki gc" frees its files.`,
    );
    return;
  }
  const domain = await withCluster(address, (connection) => removeDomain(connection, name));
  const kept = 'its key-value data and queues are kept until you repeat this with --delete-data';
  print(flags.json, { domain }, () => `${domain} is removed. "maki gc" frees its files; ${kept}.`);
}
