import { createHash } from 'node:crypto';
import type { NatsConnection } from '@nats-io/nats-core';
import { messageOf, UserError } from '../config/errors.ts';
import { API_TIMEOUT_MS, answerOf, persistently } from '../sync/bucket.ts';

const DIGITS = '0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz';

/** NATS derives this from a server's name. After a restart, it knows a dead server by nothing else. */
function peerIdOf(server: string): string {
  const digest = createHash('sha256').update(server).digest();
  return Array.from(digest.subarray(0, 8), (byte) => DIGITS[byte % DIGITS.length]).join('');
}

/** `connection` must be in NATS's system account. */
export async function removeDeadServer(connection: NatsConnection, server: string): Promise<void> {
  const ask = (subject: string, request: object) =>
    connection.request(subject, JSON.stringify(request), { timeout: API_TIMEOUT_MS });
  const isUp = await ask('$SYS.REQ.SERVER.PING', { server_name: server, exact_match: true }).then(
    (reply) => reply.json<{ server?: { name: string } }>().server?.name === server,
    () => false,
  );
  if (isUp) throw new UserError(`the server ${JSON.stringify(server)} is up. Stop it first.`);
  await persistently(async () =>
    answerOf(await ask('$JS.API.SERVER.REMOVE', { peer: server, peer_id: peerIdOf(server) })),
  ).catch((error) => {
    throw new UserError(
      `cannot remove the server ${JSON.stringify(server)}: ${messageOf(error)}. That takes the operator's rights, and a cluster with a leader.`,
    );
  });
}
