import { removeDeadServer } from '../../cluster/peers.ts';
import { UserError } from '../../config/errors.ts';
import { forgetNode } from '../../sync/known-nodes.ts';
import { inCluster, locate, withCluster } from '../connection.ts';
import type { Flags } from '../flags.ts';
import { print } from '../output.ts';

export async function forget(node: string, flags: Flags): Promise<void> {
  if (!(await inCluster(flags, (connection) => forgetNode(connection, node))))
    throw new UserError(`no node named ${JSON.stringify(node)} is known. See "maki status".`);
  print(flags.json, { node }, () => `${node} is forgotten. If it still runs, it makes itself known again.`);
}

export async function removePeer(server: string, flags: Flags): Promise<void> {
  const { address, roles } = await locate(flags);
  // Only NATS's system account may do this. In deploy/nats.conf, its user has the operator's password.
  const system = roles?.system ?? (address.user === 'operator' ? { ...address, user: 'system' } : address);
  await withCluster(system, (connection) => removeDeadServer(connection, server));
  print(flags.json, { server }, () => `${server} is removed. Its copies go to a server that has none.`);
}
