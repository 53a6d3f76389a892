import { type Msg, type NatsConnection, TimeoutError } from '@nats-io/nats-core';

const [END_OF_BATCH, NOT_FOUND] = [204, 404];
/** A caller ends the wait sooner, through its signal. */
const LONGEST_WAIT_MS = 600_000;

export type DirectQuery =
  { last_by_subj: string } | { seq: number; next_by_subj: string; batch: number; max_bytes?: number };

export const sequenceOf = ({ headers }: Msg): number => Number(headers?.last('Nats-Sequence'));

/**
 * Reads messages from any copy of a stream, which may lag behind. A server before NATS 2.11 gives one for a batch. The
 * library's own `getBatch` refuses such a server, and has a deadline that cannot follow progress.
 */
export async function directGet(
  connection: NatsConnection,
  stream: string,
  query: DirectQuery,
  signal: AbortSignal,
): Promise<Msg[]> {
  const request = JSON.stringify(query);
  const replies = await connection.requestMany(`$JS.API.DIRECT.GET.${stream}`, request, { maxWait: LONGEST_WAIT_MS });
  const giveUp = (): void => (replies as unknown as { stop(): void }).stop();
  signal.addEventListener('abort', giveUp);
  const messages: Msg[] = [];
  try {
    for await (const reply of replies) {
      const code = reply.headers?.code;
      if (code === END_OF_BATCH || code === NOT_FOUND) return messages;
      if (code) throw new Error(`JetStream does not answer (${reply.headers?.status})`);
      messages.push(reply);
      if (!('batch' in query && reply.headers?.has('Nats-Num-Pending'))) return messages;
    }
    throw new TimeoutError();
  } finally {
    signal.removeEventListener('abort', giveUp);
  }
}
