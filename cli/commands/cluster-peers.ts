import { answerOf } from '../../cluster/streams.ts';
import { messageOf, UserError } from '../../config/errors.ts';
import { persistently } from '../../sync/bucket.ts';
import { forgetNode } from '../../sync/known-nodes.ts';
import { inCluster, locate, withCluster } from '../connection.ts';
import type { Flags } from '../flags.ts';
import { print } from '../output.ts';

const TIMEOUT_MS = 5_000;

export async function forget(node: string, flags: Flags): Promise<void> {
  if (!(await inCluster(flags, (connection) => forgetNode(connection, node))))
    throw new UserError(`no node named ${JSON.stringify(node)} is known. See "maki status".`);
  print(flags.json, { node }, () => `${node} is forgotten. If it still runs, it makes itself known again.`);
}

export async function removePeer(server: string, flags: Flags): Promise<void> {
  const { address, roles } = await locate(flags);
  // Only NATS's system account may do this. In deploy/nats.conf, its user has the operator's password.
  const system = roles?.system ?? (address.user === 'operator' ? { ...address, user: 'system' } : address);
  const request = JSON.stringify({ peer: server });
  await withCluster(system, (connection) =>
    persistently(async () =>
      answerOf(await connection.request('$JS.API.SERVER.REMOVE', request, { timeout: TIMEOUT_MS })),
    ),
  ).catch((error) => {
    throw new UserError(
      `cannot remove the server ${JSON.stringify(server)}: ${messageOf(error)}. That takes the operator's rights, and a cluster with a leader.`,
    );
  });
  print(flags.json, { server }, () => `${server} is removed. Its copies go to a server that has none.`);
}
